// A link, its far path and its servers in simulated time. The exchanges go through the real programs,
// whose clock the test sets, and the real tracker reads their samples.
import { ExcessTracker } from '../../../control/excess/tracker.js';
import { unixNowNs } from '../../../host/system-clock.js';
import { LAN, WAN } from '../../bpf/support/network.js';
import { openRigWithClock } from '../../bpf/support/set-clock.js';
import { request, responseTo, shiftsOf } from '../../network/support/exchange.js';
import { frame } from '../../../lab/packets/packets.js';
import { textOf } from '../../../control/warnings/index.js';

export const MS = 1e6;
export const SECOND = 1e9;
const ACKNOWLEDGEMENTS = 0.025;
const SERVER_INTERVAL_NS = 30_000;
const HEADERS = 42;

const { rig, clock } = openRigWithClock();

/** Bits a second, and the wait that they cause in the modem. */
export interface Traffic {
  up?: number;
  down?: number;
  upQueueNs?: number;
  downQueueNs?: number;
}

export const IDLE: Traffic = {};
export const UPLOAD: Traffic = { up: 20e6, upQueueNs: 90 * MS };
export const DOWNLOAD: Traffic = { down: 100e6, downQueueNs: 60 * MS };

export class Server {
  outNs = 5 * MS;
  backNs = 5 * MS;
  /** How far its clock is from the truth, as a function of true time. */
  clockErrorNs: (nowNs: number) => number = () => 0;
  /** How much longer it claims to have taken. */
  lieNs = 0;
  jitterNs: () => number = () => 0;

  constructor(readonly address = '198.51.100.2') {}
}

export interface Outcome {
  /** The error that the path puts into the client's offset, without the estimate and with it. */
  readonly rawNs: number;
  readonly errorNs: number;
  /** What the estimate moved the timestamps by, together. */
  readonly takenNs: number;
  readonly counted: string | undefined;
  readonly data: Buffer;
  readonly sent: Buffer;
}

export class World {
  traffic: Traffic = IDLE;
  /** False stands for a daemon that has stopped. */
  isTicking = true;
  /** Of the clients' requests. */
  version = 4;
  /** How far the router's system clock steps between a packet's receive timestamp and its hook. */
  stepNs: bigint | undefined;
  readonly tracker = new ExcessTracker(rig.datapath.excess);
  private readonly bytes = { up: 0, down: 0 };
  private tickAtNs = this.nowNs;

  /** How much faster than true time the router's monotonic clock runs, as while it is slewed. */
  slew = 0;
  /** True time, less the router's monotonic clock. */
  private leadNs = 0;

  constructor({
    estimate = true,
    maxCorrectionNs = 1_000_000_000n,
    traffic = IDLE,
    ...shaping
  } = {}) {
    this.traffic = traffic;
    rig.setUp('tc', {
      lan: { role: 'clients', maxCorrectionNs },
      wan: { role: 'servers', maxCorrectionNs, estimate: estimate || undefined },
    });
    const uplink = { name: 'wan', ifindex: WAN.ifindex, estimates: estimate };
    this.tracker.setPorts(
      [{ ...uplink, up: 'nobody', down: 'nobody', ...shaping }],
      new Set(['wan']),
    );
    this.pass(2 * SECOND);
  }

  get report() {
    return [...rig.datapath.reports.take()].at(-1)!;
  }

  get nowNs(): number {
    return Number(clock.nowNs);
  }

  get warning(): string | undefined {
    const found = this.tracker.warning(WAN.ifindex);
    return found && textOf(found);
  }

  pass(ns: number): void {
    for (const endNs = this.nowNs + Math.round(ns); this.nowNs < endNs;) {
      const stepNs = Math.min(endNs, this.tickAtNs) - this.nowNs;
      const { up = 0, down = 0 } = this.traffic;
      this.bytes.up += (Math.max(up, ACKNOWLEDGEMENTS * down) * stepNs) / 8e9;
      this.bytes.down += (Math.max(down, ACKNOWLEDGEMENTS * up) * stepNs) / 8e9;
      clock.wait(BigInt(stepNs));
      this.leadNs -= stepNs * this.slew;
      if (this.nowNs < this.tickAtNs) return;
      this.tickAtNs += this.tracker.intervalMs * MS;
      if (this.isTicking)
        this.tracker.tick(() => ({ ...this.bytes }), { atNs: this.nowNs, leadNs: this.leadNs });
    }
  }

  /** Sets the traffic, and lets it run for a second. */
  carry(traffic: Traffic): void {
    this.traffic = traffic;
    this.pass(SECOND);
  }

  /** Exchanges that are a second apart. */
  poll(server: Server, count: number, ...parts: Buffer[]): Outcome[] {
    return Array.from({ length: count }, () => {
      const outcome = this.exchange(server, ...parts);
      this.pass(SECOND);
      return outcome;
    });
  }

  /** The router itself takes no time, so all that it changes is owed to the estimate. */
  exchange(server: Server, ...parts: Buffer[]): Outcome {
    const before = rig.datapath.stats('wan').events;
    const asked = request({ origin: 0n, version: this.version }, ...parts);
    this.cross(frame(asked, { destination: server.address }), LAN, WAN);

    const outNs = Math.round(server.outNs + server.jitterNs() + (this.traffic.upQueueNs ?? 0));
    this.pass(outNs);
    const timestamp = (ns) =>
      0xee00_0000_0000_0000n +
      (BigInt(Math.round(this.nowNs + this.leadNs + ns + server.clockErrorNs(this.nowNs))) << 32n) /
        1_000_000_000n;
    const receive = timestamp(-server.lieNs / 2);
    this.pass(SERVER_INTERVAL_NS);
    const isAuthenticated = parts.some((part) => part.length === 20);
    const sent = responseTo(
      asked,
      { receive, transmit: timestamp(server.lieNs / 2) },
      ...(isAuthenticated ? parts : []),
    );
    const backNs = Math.round(server.backNs + server.jitterNs() + (this.traffic.downQueueNs ?? 0));
    this.pass(backNs);

    const addresses = {
      source: server.address,
      destination: '192.0.2.2',
      sourcePort: 123,
      destinationPort: 40123,
    };
    const data = this.cross(frame(sent, addresses), WAN, LAN).subarray(HEADERS);
    const { receiveNs, transmitNs } = shiftsOf({ sent, data });
    const after = rig.datapath.stats('wan').events;
    return {
      rawNs: (outNs - backNs) / 2,
      errorNs: (outNs - receiveNs - (backNs - transmitNs)) / 2,
      takenNs: receiveNs + transmitNs,
      counted: Object.keys(after)
        .find((name) => after[name] > before[name])
        ?.replace('estimate_', ''),
      data,
      sent,
    };
  }

  private cross(packet: Buffer, from, to): Buffer {
    const tstamp = this.stepNs && unixNowNs() - this.stepNs;
    const arrived = rig.tcIn(packet, { ifindex: from.ifindex, tstamp });
    const context = {
      ...arrived,
      checkSum: false,
      ifindex: to.ifindex,
      ingressIfindex: from.ifindex,
    };
    return rig.tcOut(arrived.frame, context).frame;
  }
}

/** A seeded source of numbers from 0 to 1. */
export function random(seed: number): () => number {
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647;
}
