import { Endpoint } from '../../host/udp/endpoint.js';
import type { SocketAddress } from '../../host/udp/socket-address.js';
import { BOTTLENECK_BITS_PER_SECOND } from '../network/bottleneck.js';
import { builtFile } from '../built.js';
import type { Host } from '../network/topology.js';

const PAYLOAD_BYTES = 1400;
const FRAME_BITS = (PAYLOAD_BYTES + 8 + 20 + 14) * 8;

export interface BurstPlan {
  readonly to: SocketAddress;
  readonly payloadBytes: number;
  readonly packetsPerBurst: number;
  readonly drainMs: number;
  /** Each burst is spread evenly over `drainMs`, with no pause after it. */
  readonly isSteady?: boolean;
  readonly durationMs: number;
}

export interface CrossTrafficOptions {
  /** How long the bottleneck takes to drain one burst. */
  readonly queueMs?: number;
  /** The source stops by itself after this long. */
  readonly durationMs?: number;
}

export interface CrossTraffic {
  /** Rejects if the source failed. */
  stop(): Promise<void>;
}

/** Fills the bottleneck with bursts of UDP, from another process, for about 80% of the time. */
export async function startCrossTraffic(
  from: Host,
  to: Host,
  { queueMs = 50, durationMs = 60_000 }: CrossTrafficOptions = {},
): Promise<CrossTraffic> {
  // Never read: it only keeps the receiver from answering with ICMP errors.
  const sink = to.ns.lab.own(to.ns.enter(() => new Endpoint({ address: to.ipv4 })));
  const plan: BurstPlan = {
    to: sink.local,
    payloadBytes: PAYLOAD_BYTES,
    packetsPerBurst: Math.ceil(((queueMs / 1000) * BOTTLENECK_BITS_PER_SECOND) / FRAME_BITS),
    drainMs: queueMs,
    durationMs,
  };
  const program = builtFile('lab/load/burst-source.js');
  const source = from.ns.spawn(process.execPath, program, JSON.stringify(plan));
  await source.waitForOutput(/^sending$/m);
  return {
    async stop() {
      if (await source.stop()) throw new Error(`the cross traffic failed:\n${source.output}`);
    },
  };
}
