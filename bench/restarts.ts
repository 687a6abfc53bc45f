import { setTimeout as sleep } from 'node:timers/promises';
import { Daemon, routed, withLab, type Lab } from '../lab/index.js';
import { faults, type Benchmark } from './benchmark.js';
import { Stream, type Account } from './stream.js';

const CYCLES = 100;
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

export const restarts: Benchmark = {
  name: 'restarts',
  optional: true,
  title: `${CYCLES} cycles of SIGKILL and restart under traffic, half of them during a change`,
  run: (terminal) =>
    withLab(async (lab) => {
      const { sent, lost, duplicated, uncorrected, counted } = await killAndRestart(lab, CYCLES);
      terminal.print(
        `${sent} sent, ${lost} lost, ${duplicated} duplicated, ${uncorrected} uncorrected, ` +
          `${counted} counted as corrected`,
      );
      return faults('restarts', {
        'packets lost': lost,
        'packets duplicated': duplicated,
        'packets not corrected': uncorrected,
        'packets sent less packets counted': sent - counted,
      });
    }),
};
