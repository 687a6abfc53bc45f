import type { Datapath } from '../bpf/datapath.js';
import type { PortState, PortStats } from '../clock.js';
import { ExcessTracker, type Uplink } from '../excess/tracker.js';
import { readByteCounters } from '../kernel/sys/byte-counters.js';
import type { Settings } from '../settings.js';
import { PortMonitor } from './port-monitor.js';
import { Ticker } from './ticker.js';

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
  private readonly tickers: readonly Ticker[];

  constructor(
    private readonly datapath: Datapath,
    private readonly ports: Ports,
    private readonly listener: Listener,
  ) {
    this.excess = new ExcessTracker(datapath.excess);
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
    for (const [name, { pattern }] of states) {
      const settings = all?.ports.get(pattern ?? name);
      const monitor = this.monitors.get(name);
      if (!settings || monitor?.hasSettings(settings)) continue;
      if (monitor) monitor.restart(settings, this.datapath.stats(name));
      else this.monitors.set(name, new PortMonitor(name, settings, this.datapath.stats(name)));
    }
    const watched = this.excess.ifindexes;
    this.excess.setPorts(uplinks, new Set(states.keys()));
    if (this.excess.ifindexes.some((it) => !watched.includes(it))) this.sampleLinks();
    for (const ticker of this.tickers) ticker.followInterval();
  }

  /** The reconciler's states, with what was measured. */
  states(): Map<string, PortState> {
    return new Map(
      [...this.ports.states].map(([name, state]) => {
        const { unseen = 0n, warnings: measured = [] } = this.monitors.get(name) ?? {};
        const beyond = this.excess.warning(state.ifindex);
        const warnings = state.warnings.concat(measured, beyond ?? []);
        return [name, { ...state, unseen: Number(unseen), queuesBeyond: !!beyond, warnings }];
      }),
    );
  }

  stats(name: string): PortStats {
    const stats = this.datapath.stats(name);
    return { ...stats, excess: this.excess.histogram(name, stats.residence.upperBoundsNs) };
  }

  close(): void {
    for (const ticker of this.tickers) ticker.close();
  }

  private sampleCounters(): void {
    const nowMs = performance.now();
    for (const [name, monitor] of this.monitors) monitor.sample(this.datapath.stats(name), nowMs);
    this.listener.onSample();
  }

  private sampleLinks(): void {
    this.excess.tick((ifindex) => {
      const bytes = readByteCounters(ifindex);
      return bytes && { up: bytes.sent, down: bytes.received };
    }, Number(process.hrtime.bigint()));
  }
}
