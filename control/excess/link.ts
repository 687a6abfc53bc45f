// Tells from a port's byte counters which way its link is busy.
import type { LinkRates } from '../settings.js';
import type { Load } from './kernel.js';

/** Longer than a modem's queue usually takes to empty, and than a TCP flow's pause after a loss. */
const WINDOW_NS = 250e6;
/** Over a shorter time, a single packet would look like a load. */
const MIN_STEP_NS = 25e6;
/**
 * Shares of the link's rate. FULL allows for framing, up to a tenth, that the counters miss.
 */
const FULL = 0.8;
const IDLE = 0.3;
const QUIET = 0.02;
/** TCP's acknowledgements are at most this share of what they acknowledge. */
const ACKNOWLEDGEMENTS = 0.05;
/** If the upload reaches this share of the shaper's rate, the shaper limits it, not the link. */
const AT_SHAPER_RATE = 0.9;

/**
 * Where the link's rates are not configured, a direction counts as loaded if it carries at least
 * this much, and at least SHARE_OF_PEAK of its recent peak.
 */
const MIN_LOADED_BITS_PER_SECOND = 256e3;
const SHARE_OF_PEAK = 1 / 3;
const PEAK_HALF_LIFE_NS = 3600e9;
/** One direction is the busy one if it carries this many times as much as the other. */
const DOMINANCE = 4;

export type Direction = 'up' | 'down';
export type PerDirection = Readonly<Record<Direction, number>>;
const DIRECTIONS: readonly Direction[] = ['up', 'down'];

export interface LinkSettings {
  readonly rates: LinkRates | undefined;
  /** The rate of a shaper in this router that the upload passes. */
  readonly shaperBitsPerSecond: number | undefined;
}

export class Link {
  private readonly readings: { atNs: number; bytes: PerDirection }[] = [];
  private readonly peaks = { up: 0, down: 0 };
  /** In bits a second. Undefined until the counters have been read twice. */
  private traffic: PerDirection | undefined;
  private hasWholeWindow = false;
  /** Whether the link has had no load since the reading before the last. */
  isIdle = false;
  private wasIdle = true;

  constructor(public settings: LinkSettings) {}

  record(bytes: PerDirection, nowNs: number): void {
    const { readings } = this;
    const previous = readings.at(-1);
    if (previous && nowNs - previous.atNs < MIN_STEP_NS) return;
    if (previous && DIRECTIONS.some((it) => bytes[it] < previous.bytes[it])) readings.length = 0;
    readings.push({ atNs: nowNs, bytes });
    while (nowNs - (readings[1]?.atNs ?? nowNs) >= WINDOW_NS) readings.shift();
    const since = ({ atNs, bytes: before }: (typeof readings)[number]): PerDirection => ({
      up: (8e9 * (bytes.up - before.up)) / (nowNs - atNs),
      down: (8e9 * (bytes.down - before.down)) / (nowNs - atNs),
    });
    const [oldest] = readings;
    if (!previous || !oldest || readings.length < 2) {
      [this.traffic, this.hasWholeWindow, this.isIdle] = [undefined, false, false];
      return;
    }
    const [traffic, latest, { rates }] = [since(oldest), since(previous), this];
    this.traffic = traffic;
    this.hasWholeWindow = nowNs - oldest.atNs >= WINDOW_NS;
    const decay = 0.5 ** ((nowNs - previous.atNs) / PEAK_HALF_LIFE_NS);
    for (const it of DIRECTIONS) this.peaks[it] = Math.max(this.peaks[it] * decay, traffic[it]);
    const isIdleNow = rates
      ? DIRECTIONS.every((it) => Math.max(traffic[it], latest[it]) < IDLE * rates[it])
      : !this.isLoaded;
    this.isIdle = isIdleNow && this.wasIdle;
    this.wasIdle = isIdleNow;
  }

  /** Whether there is enough traffic to explain a queue. */
  get isLoaded(): boolean {
    return DIRECTIONS.some((it) => this.carriesLoad(it));
  }

  /** The one direction that has most of the traffic, if there is one. */
  get busier(): Direction | undefined {
    const { up = 0, down = 0 } = this.traffic ?? {};
    if (up > DOMINANCE * down) return 'up';
    return down > DOMINANCE * up ? 'down' : undefined;
  }

  /**
   * The direction in which the link has a queue. One is named only if the other is known to have
   * none, because it is nearly silent or limited by our own shaper. Being below the configured rate
   * is not enough, since the link may be slower than configured.
   */
  get load(): Load {
    const { traffic, rates } = this;
    if (!traffic || !rates || !this.hasWholeWindow) return 'unclear';
    const { shaperBitsPerSecond: shaper = Infinity } = this.settings;
    const isFull = (it: Direction): boolean => traffic[it] >= FULL * rates[it];
    const isQuiet = (it: Direction, other: Direction): boolean =>
      traffic[it] <=
      Math.min(QUIET * rates[it] + ACKNOWLEDGEMENTS * traffic[other], IDLE * rates[it]);
    const isShaped = shaper < rates.up;
    const mayQueueUp = !isShaped && isFull('up');
    if (!isFull('down')) return !mayQueueUp ? 'not_busy' : isQuiet('down', 'up') ? 'up' : 'unclear';
    const isUpClear = isQuiet('up', 'down') || (isShaped && traffic.up >= AT_SHAPER_RATE * shaper);
    return isUpClear ? 'down' : 'unclear';
  }

  private get rates(): PerDirection | undefined {
    const { rates } = this.settings;
    return rates && { up: Number(rates.upBitsPerSecond), down: Number(rates.downBitsPerSecond) };
  }

  private carriesLoad(direction: Direction): boolean {
    const least = Math.max(MIN_LOADED_BITS_PER_SECOND, SHARE_OF_PEAK * this.peaks[direction]);
    return (this.traffic?.[direction] ?? 0) >= least;
  }
}
