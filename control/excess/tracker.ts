// The daemon's part in the queue beyond a port. bpf/roles/excess.h has the data path's.
import type { Histogram } from '../clock.js';
import { HistogramBuilder } from '../histogram.js';
import type { Shaping } from '../warnings/beyond.js';
import { warning, type Warning } from '../warnings/index.js';
import type { ClockReading, ExcessKernel, RoundTrip } from './kernel.js';
import { type Direction, DIRECTIONS, HINDSIGHT_NS, Link, type PerDirection } from './link.js';
import { RawClock } from './raw-clock.js';
import type { ServerPath } from './server-path.js';
import { ServerTable } from './server-table.js';
import { type Finding, HISTORY_NS, LARGE_EXCESS_NS, MIN_WAITS } from './wait-history.js';
import { WaitHistory } from './wait-history.js';

/** How often `tick` is to be called. An estimate is wrong by what a new slew adds up to meanwhile. */
const INTERVAL_MS = { estimating: 250, showing: 1000 };
/** The data path stops estimating once the daemon has missed this many ticks. */
const CLOCK_LIFETIME_TICKS = 4;
const REVIEW_INTERVAL_NS = 1e9;

/** A port that faces servers. */
export interface Uplink extends Shaping {
  readonly name: string;
  readonly ifindex: number;
}

interface Watched {
  uplink: Uplink;
  readonly link: Link;
  history: WaitHistory;
  finding?: Finding | undefined;
}

export class ExcessTracker {
  private ports = new Map<number, Watched>();
  /** By name, so that a histogram carries on when its interface is re-created. */
  private readonly histograms = new Map<string, HistogramBuilder>();
  private readonly servers: ServerTable;
  private readonly rawClock = new RawClock();
  /** The servers whose baseline the data path has. */
  private readonly published = new Set<string>();
  /** A load that had only just begun shows in later readings, so these wait for those. */
  private readonly seemedIdle: { roundTrip: RoundTrip; path: ServerPath; seenAtNs: number }[] = [];
  private reviewAtNs = 0;

  constructor(
    private readonly kernel: ExcessKernel,
    /** Gets for each exchange the asymmetry that its report lacks, or else the most that it can be. */
    private readonly onUnreported?: (ns: number) => void,
    /** Gets every exchange, also those of ports that are not watched. */
    private readonly onRoundTrip?: (roundTrip: RoundTrip) => void,
  ) {
    this.servers = new ServerTable((server) => this.withdraw(server));
    kernel.clear();
  }

  get intervalMs(): number {
    const estimates = [...this.ports.values()].some(({ uplink }) => uplink.estimates);
    return estimates ? INTERVAL_MS.estimating : INTERVAL_MS.showing;
  }

  get ifindexes(): number[] {
    return [...this.ports.keys()];
  }

  /** `names` has all ports, attached or not. */
  setPorts(uplinks: readonly Uplink[], names: ReadonlySet<string>): void {
    const before = this.ports;
    this.ports = new Map(
      uplinks.map((uplink) => {
        const known = before.get(uplink.ifindex);
        if (known?.uplink.name !== uplink.name)
          return [uplink.ifindex, { uplink, link: new Link(), history: new WaitHistory() }];
        if (DIRECTIONS.some((it) => known.uplink[it] !== uplink[it]))
          this.forgetWaits(uplink.ifindex);
        return [uplink.ifindex, Object.assign(known, { uplink })];
      }),
    );
    for (const name of this.histograms.keys()) if (!names.has(name)) this.histograms.delete(name);
  }

  /** The links are read first, so that a round trip is judged by the traffic before and after it. */
  tick(bytesOf: (ifindex: number) => PerDirection | undefined, clocks: ClockReading): void {
    const { rawClock } = this;
    const nowNs = clocks.atNs;
    rawClock.record(clocks);
    const lifetimeNs = CLOCK_LIFETIME_TICKS * this.intervalMs * 1e6;
    this.kernel.setRawClock(clocks, rawClock.rate, rawClock.isSteady ? nowNs + lifetimeNs : 0);
    const changed = new Map<string, ServerPath>();
    for (const [ifindex, { link }] of this.ports) {
      const [bytes, wasIdle] = [bytesOf(ifindex), link.isIdle];
      if (bytes) link.record(bytes, nowNs);
      if (link.isIdle === wasIdle) continue;
      for (const [server, path] of this.servers.entries())
        if (path.ifindex === ifindex) changed.set(server, path);
    }
    for (let it; (it = this.seemedIdle[0]) && nowNs - it.seenAtNs >= HINDSIGHT_NS;) {
      const { roundTrip, path, seenAtNs } = it;
      this.seemedIdle.shift();
      if ((this.ports.get(roundTrip.ifindex)?.link.idleSinceNs ?? Infinity) > seenAtNs) continue;
      path.recordIdle(roundTrip.ns);
      changed.set(roundTrip.server, path);
    }
    for (const taken of this.kernel.takeRoundTrips()) {
      this.onRoundTrip?.(taken);
      // Those round trips are longer by the server's own time, so they have a path of their own.
      const roundTrip = taken.isInterleaved
        ? { ...taken, server: `${taken.server} interleaved` }
        : taken;
      const port = this.ports.get(roundTrip.ifindex);
      if (port) changed.set(roundTrip.server, this.record(port, roundTrip, nowNs));
    }
    for (const [server, path] of changed) this.publish(server, path);
    if (nowNs >= this.reviewAtNs) this.review(nowNs);
  }

  /** Waits under other settings or shapers say nothing about the new ones, which may be the cure. */
  forgetWaits(ifindex: number | undefined): void {
    const port = this.ports.get(ifindex ?? 0);
    if (port) [port.history, port.finding] = [new WaitHistory(), undefined];
  }

  histogram(name: string, upperBoundsNs: readonly number[]): Histogram {
    return (this.histograms.get(name) ?? new HistogramBuilder()).build(upperBoundsNs);
  }

  warning(ifindex: number | undefined): Warning | undefined {
    const { finding, uplink } = this.ports.get(ifindex ?? 0) ?? {};
    return finding && uplink && warning('queue_beyond', uplink.name, finding, uplink);
  }

  private record({ uplink, link, history }: Watched, trip: RoundTrip, nowNs: number): ServerPath {
    const path = this.servers.pathOf(trip.server, trip.ifindex);
    const excessNs = path.record(trip.ns, nowNs);
    const leadNs = Math.round(this.rawClock.leadAt(trip.atNs));
    const asymmetryNs =
      this.rawClock.isSteady && !trip.isInterleaved
        ? path.fitClock(excessNs, trip.atNs + leadNs, trip.offsetNs - BigInt(leadNs), link.isLoaded)
        : undefined;
    if (link.isIdle) this.seemedIdle.push({ roundTrip: trip, path, seenAtNs: nowNs });

    const histogram = this.histograms.get(uplink.name) ?? new HistogramBuilder();
    this.histograms.set(uplink.name, histogram.add(excessNs));
    const isReported = trip.hasAsymmetry && trip.kind !== 'local';
    this.onUnreported?.(isReported ? 0 : Math.min(Math.abs(asymmetryNs ?? excessNs), excessNs));

    const hasWaited = excessNs > Math.max(LARGE_EXCESS_NS, path.harmlessExcessNs) && link.isLoaded;
    if (hasWaited) path.waitedAtNs = nowNs;
    const isKept = hasWaited && !trip.wasEstimated;
    const directions = directionsOf(excessNs, asymmetryNs, link);
    history.record(
      trip.isInterleaved && trip.kind === 'plain' ? 'xleave' : trip.kind,
      isKept ? { excessNs, directions } : undefined,
      nowNs,
    );
    return path;
  }

  private publish(server: string, path: ServerPath): void {
    const link = this.ports.get(path.ifindex)?.link;
    const baseline = link && this.servers.has(server) && path.baseline(link.isIdle);
    if (!baseline) return this.withdraw(server);
    this.kernel.setBaseline(server, baseline);
    this.published.add(server);
  }

  private withdraw(server: string): void {
    if (this.published.delete(server)) this.kernel.setBaseline(server, undefined);
  }

  /**
   * A queue on the link delays the exchanges of every server, and a jittery path only its own. So
   * there is a finding only if more than half of the servers in use have had a wait.
   */
  private review(nowNs: number): void {
    this.reviewAtNs = nowNs + REVIEW_INTERVAL_NS;
    this.servers.sweep(nowNs, (ifindex) => this.ports.has(ifindex));
    const votes = new Map<number, number>();
    for (const [, { ifindex, exchanges, seenAtNs, waitedAtNs }] of this.servers.entries()) {
      if (exchanges < MIN_WAITS || nowNs - seenAtNs > HISTORY_NS) continue;
      votes.set(ifindex, (votes.get(ifindex) ?? 0) + (nowNs - waitedAtNs <= HISTORY_NS ? 1 : -1));
    }
    for (const [ifindex, port] of this.ports) {
      const finding = port.history.review(nowNs);
      port.finding = (votes.get(ifindex) ?? 0) > 0 ? finding : undefined;
    }
  }
}

/** Where an exchange has waited. Without its asymmetry, the link's traffic is the only clue. */
function directionsOf(excessNs: number, asymmetryNs: number | undefined, link: Link): Direction[] {
  if (asymmetryNs === undefined) return link.busier ? [link.busier] : [];
  const waitsNs = { up: (excessNs + asymmetryNs) / 2, down: (excessNs - asymmetryNs) / 2 };
  return DIRECTIONS.filter((it) => waitsNs[it] >= Math.min(LARGE_EXCESS_NS, excessNs / 2));
}
