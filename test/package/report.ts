import { readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';

/** The output of each `step` of guest/common.sh, by its name. */
export function stepsOf(report: string): Record<string, string> {
  const [, ...steps] = report.replaceAll('\r', '').split(/^== /m);
  return Object.fromEntries(steps.map((step) => /^(\S+)\n(.*)/s.exec(step)!.slice(1)));
}

export function debIn(folder: string, architecture: string): string {
  const name = readdirSync(folder).find((it) => it.endsWith(`_${architecture}.deb`));
  if (!name) throw new Error(`${folder} has no package for ${architecture}; run "make deb"`);
  return resolve(join(folder, name));
}
