// Takes a client's polls through the data path, with a clock that the test sets.
import { ntpHeader } from '../../../lab/packets/ntp-packets.js';
import { DEFAULTS, frame } from '../../../lab/packets/packets.js';
import type { ClientKind, Sample } from './client-formulas.js';
import { LAN, WAN } from './network.js';
import type { Rig } from './rig.js';
import type { SetClock } from './set-clock.js';

/** Time that passes outside a port's hooks, and that its settings declare. */
export interface Latencies {
  readonly inNs: number;
  readonly outNs: number;
}

/** Apart from the router and its ports' latencies, it is equally long in both directions. */
export interface Path {
  readonly lan: Latencies;
  readonly wan: Latencies;
  readonly toClientNs: number;
  readonly toServerNs: number;
}

export interface Poll {
  /** The request's wait in the router, and the response's. */
  readonly upNs: number;
  readonly downNs: number;
  /** From the server's receive timestamp to its transmit timestamp. */
  readonly intervalNs: number;
  readonly isLost?: boolean;
}

/** A sample as the client got it, and as it would have with the same waits and no ntptc. */
export interface Comparison {
  readonly corrected: Sample;
  readonly uncorrected: Sample;
  readonly isInterleaved: boolean;
}

type Timestamps = Record<'origin' | 'receive' | 'transmit', bigint>;

const OFFSETS = { reference: 16, origin: 24, receive: 32, transmit: 40 };
const EPOCH = 0xee00_0000n << 32n;
const PAUSE_NS = 1e9;
const REQUEST_FLOW = { ip: 4, ...DEFAULTS[4], sourcePort: 49152, destinationPort: 123 } as const;
const RESPONSE_FLOW = {
  ip: 4,
  source: REQUEST_FLOW.destination,
  destination: REQUEST_FLOW.source,
  sourcePort: REQUEST_FLOW.destinationPort,
  destinationPort: REQUEST_FLOW.sourcePort,
} as const;

/** One client and its server, with a router between them that has both roles. */
export class Conversation {
  private readonly startNs: bigint;
  /** The transmit timestamp that the server has kept for each receive timestamp (RFC 9769). */
  private readonly kept = new Map<bigint, bigint>();
  private last?: { seen: Timestamps; corrected: Sample; uncorrected: Sample };

  constructor(
    private readonly bench: { rig: Rig; clock: SetClock },
    private readonly kind: ClientKind,
    private readonly path: Path,
  ) {
    const latencies = ({ inNs, outNs }: Latencies): object => ({
      ingressLatencyNs: BigInt(inNs),
      egressLatencyNs: BigInt(outNs),
    });
    bench.rig.setUp('tc', {
      lan: { role: 'clients', ...latencies(path.lan) },
      wan: { role: 'servers', ...latencies(path.wan) },
    });
    this.startNs = bench.clock.nowNs;
  }

  /** Every sample that the client could take from this poll. */
  poll({ upNs, downNs, intervalNs, isLost }: Poll): Comparison[] {
    const { kind, last } = this;
    const { lan, wan, toClientNs, toServerNs } = this.path;
    const t1 = this.wait(PAUSE_NS);
    const echoes = last && kind.echoes;
    const request = {
      origin: echoes ? last.seen[echoes] : 0n,
      receive: echoes ? this.timestamp(last.corrected.t4) : 0n,
      transmit: kind.hasTransmitTimestamp ? this.timestamp(t1) : 0n,
    };
    this.wait(toClientNs + lan.inNs);
    const asked = this.cross('request', request, upNs);
    const t2 = this.wait(wan.outNs + toServerNs);
    const t3 = this.wait(intervalNs);
    const response = this.answer(asked, this.timestamp(t2), this.timestamp(t3));
    if (isLost) return [];

    this.wait(toServerNs + wan.inNs);
    const seen = this.cross('response', response, downNs);
    const t4 = this.wait(lan.outNs + toClientNs);
    const uncorrected = { t1, t2, t3, t4 };
    const corrected = { t1, t2: this.nsOf(seen.receive), t3: this.nsOf(seen.transmit), t4 };
    this.last = { seen, corrected, uncorrected };
    if (!last || seen.origin === request.transmit)
      return [{ corrected, uncorrected, isInterleaved: false }];

    // chrony completes the last response with either that one's request or this one's.
    return [last, this.last].map((outward) => ({
      corrected: { ...outward.corrected, t3: corrected.t3, t4: last.corrected.t4 },
      uncorrected: { ...outward.uncorrected, t3: last.uncorrected.t3, t4: last.uncorrected.t4 },
      isInterleaved: true,
    }));
  }

  private answer(asked: Timestamps, receive: bigint, transmit: bigint): Timestamps {
    const earlier = this.kept.get(asked.origin);
    if (asked.origin !== 0n) this.kept.set(receive, transmit);
    return earlier && this.kind.echoes === 'receive'
      ? { origin: asked.receive, receive, transmit: earlier }
      : { origin: asked.transmit, receive, transmit };
  }

  private cross(direction: 'request' | 'response', sent: Timestamps, waitNs: number): Timestamps {
    const [mode, flow, from, to] =
      direction === 'request' ? [3, REQUEST_FLOW, LAN, WAN] : [4, RESPONSE_FLOW, WAN, LAN];
    const header = ntpHeader({ version: this.kind.version, mode });
    header[1] = 2; // the stratum
    for (const [name, offset] of Object.entries(OFFSETS))
      header.writeBigUInt64BE({ reference: 0n, ...sent }[name as keyof typeof OFFSETS], offset);

    const arrived = this.bench.rig.tcIn(frame(header, flow), { ifindex: from.ifindex });
    this.wait(waitNs);
    const context = { ...arrived, ifindex: to.ifindex, ingressIfindex: from.ifindex };
    const left = this.bench.rig.tcOut(arrived.frame, context).frame.subarray(-header.length);
    return {
      origin: left.readBigUInt64BE(OFFSETS.origin),
      receive: left.readBigUInt64BE(OFFSETS.receive),
      transmit: left.readBigUInt64BE(OFFSETS.transmit),
    };
  }

  /** Returns the time since the conversation began. */
  private wait(ns: number): number {
    this.bench.clock.wait(BigInt(ns));
    return Number(this.bench.clock.nowNs - this.startNs);
  }

  private timestamp(ns: number): bigint {
    return EPOCH + ((this.startNs + BigInt(ns)) << 32n) / 10n ** 9n;
  }

  private nsOf(timestamp: bigint): number {
    return Number((((timestamp - EPOCH) * 10n ** 9n + 2n ** 31n) >> 32n) - this.startNs);
  }
}
