import { setTimeout as sleep } from 'node:timers/promises';
import type { Lab } from '../lab.js';
import { Stream, type Account } from '../measure/stream.js';
import { routed } from '../network/topology.js';
import { Daemon } from './daemon.js';

/** About as long as a change takes, so that kills fall on each of its steps. */
const KILL_WITHIN_MS = 80;

/** Kills and restarts a daemon under traffic, every other time in the middle of a change. */
export async function killAndRestart(
  lab: Lab,
  cycles: number,
): Promise<Account & { counted: number; daemon: Daemon }> {
  const { client, server, router } = routed(lab);
  const wan0 = (mbit: number): object => ({ id: 11, queue: { rate: `${mbit}mbit` } });
  const daemon = await Daemon.start(router.ns, {
    ports: { lan0: { id: 7, mode: 'xdp' }, wan0: wan0(50) },
  });
  const stream = new Stream(client, server, 18);
  for (let cycle = 0; cycle < cycles; cycle++) {
    await stream.flowing();
    if (cycle % 2 === 1) {
      daemon.request('PUT', '/v1/ports/wan0', wan0(50 + cycle)).catch(() => undefined);
      await sleep((KILL_WITHIN_MS * cycle) / cycles);
    }
    await daemon.kill();
    await daemon.start();
  }
  await stream.flowing();
  return { ...(await stream.stop()), counted: await daemon.packets('wan0'), daemon };
}
