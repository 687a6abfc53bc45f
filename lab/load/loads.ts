// The ways in which a household fills its line.
import { setTimeout as sleep } from 'node:timers/promises';
import { Endpoint } from '../../host/udp/endpoint.js';
import { keepCpusAwake } from '../awake.js';
import { builtFile } from '../built.js';
import { type Direction, MODEM_BITS_PER_SECOND, MODEM_FRAMING } from '../network/modem.js';
import type { Topology } from '../network/topology.js';
import type { BurstPlan } from './cross-traffic.js';
import { TcpLoad, type TcpRate } from './tcp-load.js';

export interface Load {
  /** The function returned gives TCP's mean rates since this call. */
  meter(): () => Partial<Record<Direction, TcpRate>>;
  close(): void;
}

/** Resolves when the queue has filled. The load ends by itself after `limitSeconds`. */
type Start = (topology: Topology, limitSeconds: number) => Promise<Load>;

/** As in a call or a game. */
const SMALL_PAYLOAD_BYTES = 160;
const SMALL_BURST_MS = 50;
const BURSTS = { flows: [1, 4], seconds: [1, 6], pauseSeconds: [0, 3] } as const;

const tcp =
  (...directions: Direction[]): Start =>
  async (topology, limitSeconds) => {
    const loads = await Promise.all(
      directions.map((it) => TcpLoad.start(topology, it, limitSeconds)),
    );
    return {
      meter() {
        const meters = loads.map((it) => it.meter());
        return () => Object.fromEntries(directions.map((it, at) => [it, meters[at]?.()]));
      },
      close: () => loads.forEach((it) => it.close()),
    };
  };

/** UDP at a tenth over the upload's rate, so it keeps every queue on its way full. */
const smallFrames: Start = async ({ client, server }, limitSeconds) => {
  const { lab } = client.ns;
  // Never read: it only keeps the receiver from answering with ICMP errors.
  const sink = lab.own(server.ns.enter(() => new Endpoint({ address: server.ipv4 })));
  const frameBits = 8 * (SMALL_PAYLOAD_BYTES + 8 + 20 + 14 + MODEM_FRAMING.octets);
  const plan: BurstPlan = {
    to: sink.local,
    payloadBytes: SMALL_PAYLOAD_BYTES,
    packetsPerBurst: Math.ceil(
      (1.1 * MODEM_BITS_PER_SECOND.up * SMALL_BURST_MS) / 1000 / frameBits,
    ),
    drainMs: SMALL_BURST_MS,
    isSteady: true,
    durationMs: 1000 * limitSeconds,
  };
  const letCpusSleep = keepCpusAwake(lab, limitSeconds);
  const program = builtFile('lab/load/burst-source.js');
  const source = client.ns.spawn(process.execPath, program, JSON.stringify(plan));
  await source.waitForOutput(/^sending$/m);
  await sleep(1500);
  return { meter: () => () => ({}), close: () => (letCpusSleep(), void source.stop()) };
};

/** TCP that starts and stops in each direction by itself. Each run has the same bursts. */
const bursts: Start = (topology, limitSeconds) => {
  const { lab } = topology.client.ns;
  const stop = new AbortController();
  const signal = AbortSignal.any([stop.signal, AbortSignal.timeout(1000 * limitSeconds)]);
  const letCpusSleep = keepCpusAwake(lab, limitSeconds);
  const run = async (direction: Direction, seed: number): Promise<void> => {
    const draw = ([least, most]: readonly [number, number]): number =>
      least + ((most - least) * (seed = (seed * 48271) % 0x7fffffff)) / 0x7fffffff;
    for (;;) {
      const load = TcpLoad.open(topology, direction, Math.round(draw(BURSTS.flows)));
      await sleep(1000 * draw(BURSTS.seconds), undefined, { signal }).finally(() => load.close());
      await sleep(1000 * draw(BURSTS.pauseSeconds), undefined, { signal });
    }
  };
  Promise.all([run('up', 123_456_789), run('down', 987_654_321)]).catch((error: unknown) => {
    if (!signal.aborted) throw error;
  });
  const close = (): void => (stop.abort(), letCpusSleep());
  return Promise.resolve(lab.own({ meter: () => () => ({}), close }));
};

export const LOADS = {
  'TCP up': tcp('up'),
  'small frames up': smallFrames,
  'TCP down': tcp('down'),
  'TCP both ways': tcp('up', 'down'),
  'bursts both ways': bursts,
} satisfies Record<string, Start>;

export type LoadName = keyof typeof LOADS;
