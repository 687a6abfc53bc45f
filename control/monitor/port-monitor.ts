import { isDeepStrictEqual } from 'node:util';
import type { KernelStats, PortStats, ShaperState } from '../clock.js';
import type { Traffic } from '../kernel/sys/byte-counters.js';
import { countOf } from '../histogram.js';
import type { PortSettings } from '../settings.js';
import { LastHour } from './last-hour.js';
import { RateMeter } from './rate-meter.js';
import { Recent } from './recent.js';
import { RULES, type Subject, unseenSoFar } from './rules.js';
import type { Warning } from '../warnings/index.js';

/** A packet may still be in a queue for this long. */
const IN_FLIGHT_MS = 2000;

/** Watches one port's counters. */
export class PortMonitor {
  unseen: bigint;
  warnings: Warning[] = [];
  readonly responses = { left: 0n, diverted: 0n };
  readonly lastHour = new LastHour();
  meters = { egress: new RateMeter(), ingress: new RateMeter() };
  private uncounted = { sumNs: 0n, count: 0n };
  private readonly tracked: { atMs: number; count: bigint }[] = [];
  private recents: Recent[] = [];

  constructor(
    private readonly name: string,
    private settings: PortSettings,
    stats: PortStats,
  ) {
    this.lastHour.record(stats, performance.now());
    this.takeUncounted(stats);
    this.unseen = unseenSoFar(stats);
    this.restart(settings, stats);
  }

  hasSettings(settings: PortSettings): boolean {
    return isDeepStrictEqual(settings, this.settings);
  }

  /** What was measured under other settings says nothing about these. */
  restart(settings: PortSettings, stats: KernelStats): void {
    this.settings = settings;
    this.warnings = [];
    this.meters = { egress: new RateMeter(), ingress: new RateMeter() };
    this.recents = Object.values(RULES).map((rule) => new Recent(rule.read(this.subject(stats))));
  }

  /** The uncounted waits since the last call. */
  takeUncounted({ uncounted }: KernelStats): { sumNs: number; count: number } {
    const before = this.uncounted;
    this.uncounted = { sumNs: uncounted.sumNs, count: countOf(uncounted) };
    return {
      sumNs: Number(this.uncounted.sumNs - before.sumNs),
      count: Number(this.uncounted.count - before.count),
    };
  }

  sample(stats: PortStats, nowMs: number): void {
    this.lastHour.record(stats, nowMs);
    this.countUnseen(stats, nowMs);
    const subject = this.subject(stats);
    this.warnings = Object.values(RULES).flatMap((rule, index) => {
      const recent = this.recents[index];
      recent?.record(rule.read(subject), nowMs);
      return rule.judge(recent?.counts() ?? [], subject) ?? [];
    });
  }

  sampleShaper(direction: ShaperState['direction'], sent: Traffic, nowMs: number): void {
    const { framing } = this.settings;
    if (framing) this.meters[direction].record(sent, framing, nowMs);
  }

  private subject(stats: KernelStats): Subject {
    const { name, settings, unseen, responses } = this;
    return { name, settings, stats, unseen, responses };
  }

  /** The kernel cannot tell that a packet will never come. Those tracked a while ago should have. */
  private countUnseen({ events }: KernelStats, nowMs: number): void {
    this.tracked.push({ atMs: nowMs, count: events.tracked ?? 0n });
    while (nowMs - (this.tracked[0]?.atMs ?? nowMs) >= IN_FLIGHT_MS) {
      const missing = (this.tracked.shift()?.count ?? 0n) - (events.seen ?? 0n);
      if (missing > this.unseen) this.unseen = missing;
    }
  }
}
