// The daemon's part in the queue beyond a port. bpf/roles/excess.h has the data path's.
import type { Histogram } from '../clock.js';
import { HistogramBuilder } from '../histogram.js';
import type { ExcessKernel, RoundTrip } from './kernel.js';
import { Link, type LinkSettings, type PerDirection } from './link.js';
import type { ServerPath } from './server-path.js';
import { ServerTable } from './server-table.js';
import { describeQueue, findQueue, type Finding, LARGE_EXCESS_NS, steadied } from './warning.js';
import type { Warning } from '../warnings/index.js';

/** How often `tick` is to be called. An estimate has to follow a load that lasts for seconds. */
const INTERVAL_MS = { estimating: 50, showing: 1000 };
/** The data path stops estimating if the daemon has not looked at the link for this long. */
const LOAD_LIFETIME_NS = 250e6;
const REVIEW_INTERVAL_NS = 1e9;

/** A port that faces servers. */
export interface Uplink extends LinkSettings {
  readonly name: string;
  readonly ifindex: number;
}

interface Watched {
  readonly name: string;
  readonly link: Link;
  finding?: Finding | undefined;
}

export class ExcessTracker {
  private ports = new Map<number, Watched>();
  /** By name, so that a histogram carries on when its interface is re-created. */
  private readonly histograms = new Map<string, HistogramBuilder>();
  private readonly servers: ServerTable;
  /** The servers whose baseline the data path has. */
  private readonly published = new Set<string>();
  /** A load that had only just begun shows at the next tick, so these wait for that. */
  private readonly seemedIdle: { roundTrip: RoundTrip; path: ServerPath }[] = [];
  private reviewAtNs = 0;

  constructor(
    private readonly kernel: ExcessKernel,
    /** Gets each exchange's excess, or 0 if the estimate has taken it out. */
    private readonly onExcessLeft?: (ns: number) => void,
  ) {
    this.servers = new ServerTable((server) => this.withdraw(server));
    kernel.clear();
  }

  get intervalMs(): number {
    const estimates = [...this.ports.values()].some(({ link }) => link.settings.rates);
    return estimates ? INTERVAL_MS.estimating : INTERVAL_MS.showing;
  }

  get ifindexes(): number[] {
    return [...this.ports.keys()];
  }

  /** `names` has all ports, attached or not. */
  setPorts(uplinks: readonly Uplink[], names: ReadonlySet<string>): void {
    const before = this.ports;
    this.ports = new Map(
      uplinks.map(({ name, ifindex, ...settings }) => {
        const known = before.get(ifindex);
        if (known?.name !== name) return [ifindex, { name, link: new Link(settings) }];
        known.link.settings = settings;
        return [ifindex, known];
      }),
    );
    for (const ifindex of before.keys())
      if (!this.ports.has(ifindex)) this.kernel.forgetLoad(ifindex);
    for (const name of this.histograms.keys()) if (!names.has(name)) this.histograms.delete(name);
  }

  /** The links are read first, so that a round trip is judged by the traffic before and after it. */
  tick(bytesOf: (ifindex: number) => PerDirection | undefined, nowNs: number): void {
    for (const [ifindex, { link }] of this.ports) {
      const bytes = bytesOf(ifindex);
      if (!bytes) continue;
      link.record(bytes, nowNs);
      if (link.settings.rates) this.kernel.setLoad(ifindex, link.load, nowNs + LOAD_LIFETIME_NS);
    }
    for (const { roundTrip, path } of this.seemedIdle.splice(0)) {
      const link = this.ports.get(roundTrip.ifindex)?.link;
      if (!link?.isIdle || !this.servers.has(roundTrip.server)) continue;
      path.recordIdle(roundTrip.ns, nowNs);
      if (link.settings.rates) this.publish(roundTrip.server, path, nowNs);
    }
    for (const roundTrip of this.kernel.takeRoundTrips()) this.record(roundTrip, nowNs);
    if (nowNs >= this.reviewAtNs) this.review(nowNs);
  }

  /** Waits under other settings say nothing about the new ones, which may be the cure. */
  forgetWaits(ifindex: number | undefined): void {
    const port = this.ports.get(ifindex ?? 0);
    if (!port) return;
    port.finding = undefined;
    for (const [, path] of this.servers.entries()) {
      if (path.ifindex === ifindex) path.recent.length = 0;
    }
  }

  histogram(name: string, upperBoundsNs: readonly number[]): Histogram {
    return (this.histograms.get(name) ?? new HistogramBuilder()).build(upperBoundsNs);
  }

  warning(ifindex: number | undefined): Warning | undefined {
    const port = this.ports.get(ifindex ?? 0);
    return port?.finding && describeQueue(port.name, port.finding, port.link.settings);
  }

  private record(roundTrip: RoundTrip, nowNs: number): void {
    const { server, ifindex, ns, wasEstimated } = roundTrip;
    const port = this.ports.get(ifindex);
    if (!port) return;
    const { name, link } = port;
    const path = this.servers.pathOf(server, ifindex);
    const excessNs = path.record(ns, nowNs);
    const histogram = this.histograms.get(name) ?? new HistogramBuilder();
    this.histograms.set(name, histogram.add(excessNs));
    this.onExcessLeft?.(wasEstimated ? 0 : excessNs);
    const isLarge = excessNs > Math.max(LARGE_EXCESS_NS, 2 * path.jitterNs);
    const isWait = isLarge && link.isLoaded && !wasEstimated;
    path.noteWait(isWait ? { excessNs, direction: link.busier } : undefined);
    if (link.isIdle) this.seemedIdle.push({ roundTrip, path });
    if (link.settings.rates && !this.published.has(server)) this.publish(server, path, nowNs);
  }

  private publish(server: string, path: ServerPath, nowNs: number): void {
    const baseline = path.baseline(nowNs);
    if (!baseline) return this.withdraw(server);
    this.kernel.setBaseline(server, baseline);
    this.published.add(server);
  }

  private withdraw(server: string): void {
    if (this.published.delete(server)) this.kernel.setBaseline(server, undefined);
  }

  private review(nowNs: number): void {
    this.reviewAtNs = nowNs + REVIEW_INTERVAL_NS;
    this.servers.sweep(nowNs, (ifindex) => this.ports.has(ifindex));
    const pathsByPort = new Map(
      [...this.ports.keys()].map((ifindex) => [ifindex, [] as ServerPath[]]),
    );
    for (const [server, path] of this.servers.entries()) {
      pathsByPort.get(path.ifindex)?.push(path);
      if (this.published.has(server) && !path.baseline(nowNs)) this.withdraw(server);
    }
    for (const [ifindex, port] of this.ports)
      port.finding = steadied(findQueue(pathsByPort.get(ifindex) ?? [], nowNs), port.finding);
  }
}
