import { setTimeout as sleep } from 'node:timers/promises';

const RETRY_MS = 20;

/** Asks `probe` until it gives a truthy value, and returns that. `what` names it in the error. */
export async function waitFor<T>(
  what: string,
  probe: () => T | Promise<T>,
  timeoutMs = 20_000,
): Promise<Exclude<NonNullable<T>, false>> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const value = await probe();
    if (value) return value as Exclude<NonNullable<T>, false>;
    if (performance.now() > deadline) throw new Error(`waited ${timeoutMs} ms in vain for ${what}`);
    await sleep(RETRY_MS);
  }
}
