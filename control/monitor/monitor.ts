import type { Datapath } from '../bpf/datapath.js';
import type { Client, ErrorHistory, PortState, PortStats, RecentFigures } from '../clock.js';
import { readClocks } from '../excess/raw-clock.js';
import { ExcessTracker, type Uplink } from '../excess/tracker.js';
import { readByteCounters } from '../kernel/sys/byte-counters.js';
import type { Settings } from '../settings.js';
import { ClientTable } from './client-table.js';
import { Deliveries } from './deliveries.js';
import { ErrorRecorder } from './error-history.js';
import { PortMonitor } from './port-monitor.js';
import { Ticker } from './ticker.js';
import { portWarnings } from '../warnings/index.js';

/** Reading a port's counters takes about 0.1 ms, so many ports are read less often. */
const INTERVAL = { baseMs: 1000, perPortMs: 10 };

/** What the reconciler knows. */
export interface Ports {
  readonly states: ReadonlyMap<string, PortState>;
  readonly settings: Settings | undefined;
  readonly uplinks: readonly Uplink[];
}

export interface Listener {
  onSample(): void;
  onFailure(error: unknown): void;
}

/** Reads the counters and samples at intervals, for all that rests on what was measured. */
export class Monitor {
  private readonly monitors = new Map<string, PortMonitor>();
  private readonly excess: ExcessTracker;
  private readonly clientTable = new ClientTable();
  private readonly errors = new ErrorRecorder();
  private readonly deliveries = new Deliveries();
  private readonly tickers: readonly Ticker[];

  constructor(
    private readonly datapath: Datapath,
    private readonly ports: Ports,
    private readonly listener: Listener,
  ) {
    this.excess = new ExcessTracker(
      datapath.excess,
      (ns) => this.errors.recordWaits('beyond', ns, 1, Date.now()),
      ({ kind, ifindex }) => {
        if (kind !== 'local') this.deliveries.recordArrival(ifindex);
      },
    );
    const onFailure = (error: unknown): void => listener.onFailure(error);
    this.tickers = [
      new Ticker(
        () => INTERVAL.baseMs + INTERVAL.perPortMs * this.monitors.size,
        () => this.sampleCounters(),
        onFailure,
      ),
      new Ticker(
        () => Math.max(this.excess.intervalMs, this.excess.ifindexes.length),
        () => this.sampleLinks(),
        onFailure,
      ),
    ];
  }

  /** Starts to watch new ports, and forgets those that have gone. */
  followPorts(): void {
    const { states, settings: all, uplinks } = this.ports;
    for (const name of this.monitors.keys()) if (!states.has(name)) this.monitors.delete(name);
    for (const [name, { pattern, ifindex }] of states) {
      const settings = all?.ports.get(pattern ?? name);
      const monitor = this.monitors.get(name);
      if (!settings || monitor?.hasSettings(settings)) continue;
      if (monitor) {
        this.excess.forgetWaits(ifindex);
        monitor.restart(settings, this.datapath.stats(name));
      } else {
        this.monitors.set(name, new PortMonitor(name, settings, this.stats(name)));
      }
    }
    if (!all?.clientTable) this.clientTable.clear();
    const watched = this.excess.ifindexes;
    this.excess.setPorts(uplinks, new Set(states.keys()));
    if (this.excess.ifindexes.some((it) => !watched.includes(it))) this.sampleLinks();
    for (const ticker of this.tickers) ticker.followInterval();
  }

  /** The reconciler's states, with what was measured. */
  states(): Map<string, PortState> {
    return new Map(
      [...this.ports.states].map(([name, state]) => {
        const { unseen = 0n, warnings: judged = [] } = this.monitors.get(name) ?? {};
        const beyond = this.excess.warning(state.ifindex);
        const warnings = portWarnings(state.warningDetails.concat(judged, beyond ?? []));
        const shapers = state.shapers?.map((it) => ({
          ...it,
          ...this.monitors.get(name)?.meters[it.direction].use,
        }));
        return [
          name,
          { ...state, shapers, unseen: Number(unseen), queuesBeyond: !!beyond, ...warnings },
        ];
      }),
    );
  }

  stats(name: string): PortStats {
    const stats = this.datapath.stats(name);
    return { ...stats, excess: this.excess.histogram(name, stats.residence.upperBoundsNs) };
  }

  lastHour(stats: ReadonlyMap<string, PortStats>): Map<string, RecentFigures> {
    const figures = new Map<string, RecentFigures>();
    for (const [name, { lastHour }] of this.monitors) {
      const reading = stats.get(name);
      if (reading) figures.set(name, lastHour.figures(reading));
    }
    return figures;
  }

  clients(): Client[] {
    this.takeReports();
    return this.clientTable.list(Date.now());
  }

  history(spanSeconds: number): ErrorHistory {
    this.takeReports();
    return this.errors.read(spanSeconds, Date.now());
  }

  close(): void {
    for (const ticker of this.tickers) ticker.close();
  }

  private sampleCounters(): void {
    const nowMs = performance.now();
    for (const [name, monitor] of this.monitors) {
      const stats = this.stats(name);
      monitor.sample(stats, nowMs);
      for (const { direction, ifindex } of this.ports.states.get(name)?.shapers ?? []) {
        const counters = readByteCounters(ifindex);
        if (counters) monitor.sampleShaper(direction, counters.sent, nowMs);
      }
      const { sumNs, count } = monitor.takeUncounted(stats);
      this.errors.recordWaits('uncounted', sumNs, count, Date.now());
    }
    this.takeReports();
    this.errors.expire(Date.now());
    this.listener.onSample();
  }

  private takeReports(): void {
    const { settings } = this.ports;
    if (!settings) return;
    for (const report of this.datapath.reports.take()) {
      this.errors.recordExchange(report);
      this.deliveries.recordReport(report);
      if (settings.clientTable) this.clientTable.record(report);
    }
  }

  private sampleLinks(): void {
    this.excess.tick((ifindex) => {
      const bytes = readByteCounters(ifindex);
      return bytes && { up: bytes.sent.bytes, down: bytes.received.bytes };
    }, readClocks());
    this.countDeliveries();
  }

  private countDeliveries(): void {
    this.takeReports();
    const outcomes = this.deliveries.settle(performance.now());
    if (outcomes.length === 0) return;
    const names = new Map([...this.ports.states].map(([name, { ifindex }]) => [ifindex, name]));
    for (const { ifindex, hasLeft } of outcomes) {
      const responses = this.monitors.get(names.get(ifindex) ?? '')?.responses;
      if (responses) responses[hasLeft ? 'left' : 'diverted']++;
    }
  }
}
