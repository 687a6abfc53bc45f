// A failed upgrade puts the old programs back. Opening one by its ID takes CAP_SYS_ADMIN, which the
// daemon need not have, so each is pinned before it is attached.
import { closeSync, existsSync, mkdirSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { openPin, pin } from '../../bpf/descriptors.js';
import { programIdOf } from '../../bpf/links.js';
import type { Programs } from './programs.js';
import { hookKey } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';
import { entriesOf, type Owner } from '../parts/owner.js';

export function keepProgram(owner: Owner, programFd: number): void {
  const path = owner.programPath(programIdOf(programFd));
  if (existsSync(path)) return;
  mkdirSync(owner.programsDir, { recursive: true });
  pin(programFd, path);
}

export function releaseUnusedPrograms({ owner, programIds }: Observation): void {
  const running = new Set(programIds.values());
  for (const name of entriesOf(owner.programsDir)) {
    if (!running.has(Number(name))) unlinkSync(join(owner.programsDir, name));
  }
}

/**
 * Lends the programs that ran at the time of `observed`, and `fallback` where a pin has been lost.
 */
export async function withProgramsOf(
  observed: Observation,
  fallback: Programs,
  use: (programs: Programs) => Promise<void>,
): Promise<void> {
  const { programsDir } = observed.owner;
  const fds = new Map<number | undefined, number>();
  try {
    for (const name of entriesOf(programsDir))
      fds.set(Number(name), openPin(join(programsDir, name)));
    await use(
      (device, hook) =>
        fds.get(observed.programIds.get(hookKey(device.ifindex, hook))) ?? fallback(device, hook),
    );
  } finally {
    for (const fd of fds.values()) closeSync(fd);
  }
}
