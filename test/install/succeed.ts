import { expect } from 'vitest';
import type { Lab } from '../../lab/index.js';

/** Runs a program that may take long, expects status 0, and gives its output. */
export async function succeed(lab: Lab, program: string, ...args: string[]): Promise<string> {
  const run = lab.spawn(program, ...args);
  expect(await run.exited, run.output).toBe(0);
  return run.output;
}
