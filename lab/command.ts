import { spawnSync } from 'node:child_process';
import { SLOWDOWN } from './wait.js';

const TIMEOUT_MS = 30_000 * SLOWDOWN;

/** Runs a program to its end and returns its output. A failure throws, quoting its complaint. */
export function runCommand(program: string, args: readonly string[], input?: string): string {
  // In a process group of its own, Ctrl-C cannot stop a step of set-up or clean-up halfway.
  const options = { input, encoding: 'utf8', timeout: TIMEOUT_MS, detached: true } as const;
  const { error, status, stdout, stderr } = spawnSync(program, args, options);
  if (error) throw new Error(`cannot run ${program}: ${error.message}`, { cause: error });
  if (status !== 0) throw new Error(`${[program, ...args].join(' ')} failed: ${stderr.trim()}`);
  return stdout;
}
