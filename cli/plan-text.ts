import type { Preview } from '../control/clock.js';

export function formatPlan({ steps, problems, warnings }: Preview): string {
  const section = (heading: string, lines: string[]): string[] =>
    lines.length > 0 ? [[heading, ...lines].join('\n  ')] : [];
  const numbered = steps.map(({ action, reason }, at) => `${at + 1}. ${action}, because ${reason}`);
  const unattached = problems.map(({ port, reason }) => `${port}: ${reason}`);
  const warned = warnings.map(({ port, code, text }) => `${port}: ${text} (${code})`);
  return [
    ...(steps.length > 0 ? section('ntptc would:', numbered) : ['Nothing would change.']),
    ...section('These ports would not be attached:', unattached),
    ...section('There would be these warnings:', warned),
  ].join('\n\n');
}
