import { isDeepStrictEqual } from 'node:util';
import type { PortState, PortStats } from '../clock.js';
import type { PortSettings, Settings } from '../settings.js';
import { Recent } from './recent.js';
import { RULES, type Subject } from './rules.js';

/** Reading a port's counters takes about 0.1 ms, so many ports are read less often. */
const INTERVAL = { baseMs: 1000, perPortMs: 10 };
/** A packet may still be in a queue for this long. */
const IN_FLIGHT_MS = 2000;

export interface Source {
  ports(): ReadonlyMap<string, PortState>;
  settings(): Settings | undefined;
  stats(port: string): PortStats;
  onSample(): void;
  onFailure(error: unknown): void;
}

/** Watches one port's counters. */
class PortMonitor {
  unseen = 0n;
  warnings: string[] = [];
  private readonly tracked: { atMs: number; count: bigint }[] = [];
  private recents: Recent[] = [];

  constructor(
    private readonly name: string,
    private settings: PortSettings,
    stats: PortStats,
  ) {
    this.unseen = (stats.events.tracked ?? 0n) - (stats.events.seen ?? 0n);
    if (this.unseen < 0n) this.unseen = 0n;
    this.restart(settings, stats);
  }

  hasSettings(settings: PortSettings): boolean {
    return isDeepStrictEqual(settings, this.settings);
  }

  /** What was measured under other settings says nothing about these. */
  restart(settings: PortSettings, stats: PortStats): void {
    this.settings = settings;
    this.warnings = [];
    this.recents = Object.values(RULES).map((rule) => new Recent(rule.read(this.subject(stats))));
  }

  sample(stats: PortStats, nowMs: number): void {
    this.countUnseen(stats, nowMs);
    const subject = this.subject(stats);
    this.warnings = Object.values(RULES).flatMap((rule, index) => {
      const recent = this.recents[index];
      recent?.record(rule.read(subject), nowMs);
      return rule.judge(recent?.counts() ?? [], subject) ?? [];
    });
  }

  private subject(stats: PortStats): Subject {
    return { name: this.name, settings: this.settings, stats, unseen: this.unseen };
  }

  /** The kernel cannot tell that a packet will never come. Those tracked a while ago should have. */
  private countUnseen({ events }: PortStats, nowMs: number): void {
    this.tracked.push({ atMs: nowMs, count: events.tracked ?? 0n });
    while (nowMs - (this.tracked[0]?.atMs ?? nowMs) >= IN_FLIGHT_MS) {
      const missing = (this.tracked.shift()?.count ?? 0n) - (events.seen ?? 0n);
      if (missing > this.unseen) this.unseen = missing;
    }
  }
}

/** Reads the counters at intervals, for the warnings that rest on what was measured. */
export class Monitor {
  private readonly ports = new Map<string, PortMonitor>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly source: Source) {
    this.setTimer();
  }

  /** Starts to watch new ports, and forgets those that have gone. */
  followPorts(): void {
    const states = this.source.ports();
    for (const name of this.ports.keys()) if (!states.has(name)) this.ports.delete(name);
    for (const [name, { pattern }] of states) {
      const settings = this.source.settings()?.ports.get(pattern ?? name);
      const port = this.ports.get(name);
      if (!settings || port?.hasSettings(settings)) continue;
      if (port) port.restart(settings, this.source.stats(name));
      else this.ports.set(name, new PortMonitor(name, settings, this.source.stats(name)));
    }
  }

  withFindings(states: ReadonlyMap<string, PortState>): Map<string, PortState> {
    return new Map(
      [...states].map(([name, state]) => {
        const { unseen = 0n, warnings = [] } = this.ports.get(name) ?? {};
        return [
          name,
          { ...state, unseen: Number(unseen), warnings: [...state.warnings, ...warnings] },
        ];
      }),
    );
  }

  close(): void {
    clearTimeout(this.timer);
  }

  private setTimer(): void {
    const waitMs = INTERVAL.baseMs + INTERVAL.perPortMs * this.ports.size;
    this.timer = setTimeout(() => this.sample(), waitMs).unref();
  }

  private sample(): void {
    try {
      const nowMs = performance.now();
      for (const [name, port] of this.ports) port.sample(this.source.stats(name), nowMs);
      this.source.onSample();
    } catch (error) {
      this.source.onFailure(error);
    }
    this.setTimer();
  }
}
