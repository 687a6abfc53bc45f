import { runCommand } from '../../lab/command.js';
import { stockCommand } from '../../lab/stock/packages.js';

/** Throws, with its complaint, if promtool is not content. */
export function promtool(args: string[], input?: string): string {
  const [program, ...rest] = stockCommand('promtool');
  return runCommand(program, [...rest, ...args], input);
}
