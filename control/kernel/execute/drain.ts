import { setTimeout } from 'node:timers/promises';
import { readQdiscs } from '../sys/qdiscs.js';

const POLL_MS = 5;

/** How long a queue has to empty before it is removed. */
export const REMOVAL_TIMEOUT_MS = 1000;
/** And before it is made again: enough for the 72 kB of the smallest FIFO, down to 64 kbit/s. */
export const REBUILD_TIMEOUT_MS = 10_000;

/** Waits until the devices' qdiscs are empty, or the time is up. */
export async function drain(ifindexes: readonly number[], timeoutMs: number): Promise<void> {
  const deadlineMs = performance.now() + timeoutMs;
  while (ifindexes.length > 0 && performance.now() < deadlineMs) {
    const { root } = readQdiscs();
    if (ifindexes.every((ifindex) => !root.get(ifindex)?.queuedPackets)) return;
    await setTimeout(POLL_MS);
  }
}
