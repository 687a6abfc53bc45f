import { closeSync, existsSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { failedWith, systemCall } from '../../../ffi/libc.js';
import { withFd } from '../../bpf/descriptors.js';
import { TransientError } from '../../errors.js';
import type { Owner } from '../parts/owner.js';

const LOCK_EX = 2;
const LOCK_NB = 4;
const RETRY_MS = 10;

const flock = systemCall<[number, number]>('int flock(int fd, int operation)');

/** The lock lasts until `fd` is closed, or its process dies. */
export function tryLock(fd: number): boolean {
  try {
    flock(fd, LOCK_EX | LOCK_NB);
    return true;
  } catch (error) {
    if (failedWith(error, 'EAGAIN')) return false;
    throw error;
  }
}

/** Keeps other daemons off the pins until the descriptor that is returned closes. */
export function claimPins({ pinDir }: Owner): number {
  const fd = openSync(pinDir, 'r');
  if (tryLock(fd)) return fd;
  closeSync(fd);
  throw new TransientError(
    `another ntptc is running on ${pinDir}; stop it first, or give this one its own --pin-dir`,
  );
}

export function isDaemonRunning(pinDir: string): boolean {
  return existsSync(pinDir) && withFd(openSync(pinDir, 'r'), (fd) => !tryLock(fd));
}

/** Keeps a daemon and `ntptc detach` from changing the kernel at once, and undoing each other. */
export async function withChangeLock<T>({ linksDir }: Owner, task: () => Promise<T>): Promise<T> {
  if (!existsSync(linksDir)) return task();
  const fd = openSync(linksDir, 'r');
  try {
    while (!tryLock(fd)) await sleep(RETRY_MS);
    return await task();
  } finally {
    closeSync(fd);
  }
}
