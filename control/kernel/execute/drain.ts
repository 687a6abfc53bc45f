import { setTimeout } from 'node:timers/promises';
import { readQdiscs } from '../sys/qdiscs.js';

const POLL_MS = 5;

/** Waits until the devices' qdiscs are empty, or the longest time of the steps is up. */
export async function drain(
  ifindexes: readonly number[],
  steps: readonly { drainMs: number }[],
): Promise<void> {
  const deadlineMs = performance.now() + Math.max(...steps.map(({ drainMs }) => drainMs));
  while (ifindexes.length > 0 && performance.now() < deadlineMs) {
    const { root } = readQdiscs();
    if (ifindexes.every((ifindex) => !root.get(ifindex)?.queuedPackets)) return;
    await setTimeout(POLL_MS);
  }
}
