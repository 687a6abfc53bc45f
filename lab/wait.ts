import { setTimeout as sleep } from 'node:timers/promises';

/** How many times slower than usual the machine is, as under an emulator. */
export const SLOWDOWN = Number(process.env.NTPTC_SLOWDOWN) || 1;
/** How long to wait for what is bound to happen. */
export const PATIENCE_MS = 20_000 * SLOWDOWN;
const RETRY_MS = 20 * SLOWDOWN;

/** Asks `probe` until it gives a truthy value, and returns that. `what` names it in the error. */
export async function waitFor<T>(
  what: string,
  probe: () => T | Promise<T>,
  timeoutMs = PATIENCE_MS,
): Promise<Exclude<NonNullable<T>, false>> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const value = await probe();
    if (value) return value as Exclude<NonNullable<T>, false>;
    if (performance.now() > deadline) throw new Error(`waited ${timeoutMs} ms in vain for ${what}`);
    await sleep(RETRY_MS);
  }
}
