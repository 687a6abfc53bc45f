import { spawnSync } from 'node:child_process';
import { SLOWDOWN } from './wait.js';

const TIMEOUT_MS = 30_000 * SLOWDOWN;

/** Runs a program to its end and returns its output. A failure throws, quoting its complaint. */
export function runCommand(program: string, args: readonly string[], input?: string): string {
  // In a process group of its own, Ctrl-C cannot stop a step of set-up or clean-up halfway.
  const options = { input, encoding: 'utf8', timeout: TIMEOUT_MS, detached: true } as const;
  let result = spawnSync(program, args, options);
  // It can still hit the child before that has left our group, and so before it has done anything.
  if (result.signal === 'SIGINT') result = spawnSync(program, args, options);
  const { error, status, stdout, stderr } = result;
  if (error) throw new Error(`cannot run ${program}: ${error.message}`, { cause: error });
  if (status !== 0) throw new Error(`${[program, ...args].join(' ')} failed: ${stderr.trim()}`);
  return stdout;
}
