// Tells from a port's byte counters whether its link is idle or loaded. The estimate does not wait
// for this, so it may be a second or two late.

/** Some drivers refresh their counters only once a second. */
const WINDOW_NS = 1.2e9;
/** A link is idle below the greater of this rate and this share of its peak, in both directions. */
const IDLE = { bitsPerSecond: 256e3, share: 0.02 };
const LOADED_SHARE = 1 / 4;
const PEAK_HALF_LIFE_NS = 24 * 3600e9;
/** One direction is the busy one if it carries this many times as much as the other. */
const DOMINANCE = 4;

/** A moment is known to have been idle only this long afterwards. */
export const HINDSIGHT_NS = WINDOW_NS;

export type Direction = 'up' | 'down';
export type PerDirection = Readonly<Record<Direction, number>>;
export const DIRECTIONS: readonly Direction[] = ['up', 'down'];

export class Link {
  /** Since when every reading has shown an idle link. */
  idleSinceNs = Infinity;
  private readonly readings: { atNs: number; bytes: PerDirection }[] = [];
  private readonly peaks = { up: 0, down: 0 };
  /** In bits a second. Undefined until the counters have been read twice. */
  private traffic: PerDirection | undefined;

  record(bytes: PerDirection, nowNs: number): void {
    const { readings } = this;
    const previous = readings.at(-1);
    if (previous && DIRECTIONS.some((it) => bytes[it] < previous.bytes[it])) readings.length = 0;
    readings.push({ atNs: nowNs, bytes });
    while (nowNs - (readings[1]?.atNs ?? nowNs) >= WINDOW_NS) readings.shift();
    const [oldest] = readings;
    if (!previous || !oldest || readings.length < 2) {
      [this.traffic, this.idleSinceNs] = [undefined, Infinity];
      return;
    }
    const rateOf = (it: Direction): number =>
      (8e9 * (bytes[it] - oldest.bytes[it])) / Math.max(nowNs - oldest.atNs, WINDOW_NS);
    const traffic = (this.traffic = { up: rateOf('up'), down: rateOf('down') });
    const decay = 0.5 ** ((nowNs - previous.atNs) / PEAK_HALF_LIFE_NS);
    for (const it of DIRECTIONS) this.peaks[it] = Math.max(this.peaks[it] * decay, traffic[it]);
    this.idleSinceNs = this.carries(IDLE.share) ? Infinity : Math.min(this.idleSinceNs, nowNs);
  }

  get isIdle(): boolean {
    return this.idleSinceNs < Infinity;
  }

  /** Whether there is enough traffic to explain a queue. */
  get isLoaded(): boolean {
    return this.carries(LOADED_SHARE);
  }

  /** The one direction that has most of the traffic, if there is one. */
  get busier(): Direction | undefined {
    const { up = 0, down = 0 } = this.traffic ?? {};
    if (up > DOMINANCE * down) return 'up';
    return down > DOMINANCE * up ? 'down' : undefined;
  }

  private carries(shareOfPeak: number): boolean {
    return DIRECTIONS.some(
      (it) =>
        (this.traffic?.[it] ?? 0) >= Math.max(IDLE.bitsPerSecond, shareOfPeak * this.peaks[it]),
    );
  }
}
