import { RefusedChange } from './sys/iproute2.js';

const FIRST_WAIT_MS = 500;
const MAX_WAIT_MS = 30_000;

/** Delays repairs that the kernel refused, longer each time, since trying XDP can reset a card. */
export class Backoff {
  private readonly entries = new Map<
    number,
    { refusal: RefusedChange; waitMs: number; untilMs: number }
  >();
  private attemptAtMs = 0;

  /** Puts a refused change off. False if it already was: another attempt would fail the same way. */
  postpone(refusal: RefusedChange): boolean {
    const last = this.entries.get(refusal.ifindex);
    if (last && last.untilMs > this.attemptAtMs) {
      const { setting } = last.refusal;
      if (!setting || setting === refusal.setting) return false;
      // After a second refusal, the port waits whole.
      last.refusal = new RefusedChange(refusal.message, refusal.ifindex);
      return true;
    }
    const waitMs = last ? Math.min(2 * last.waitMs, MAX_WAIT_MS) : FIRST_WAIT_MS;
    this.entries.set(refusal.ifindex, { refusal, waitMs, untilMs: performance.now() + waitMs });
    return true;
  }

  /** Starts a round of repairs, in which those that have waited long enough are tried again. */
  beginRound(): void {
    this.attemptAtMs = performance.now();
  }

  /** By ifindex: what is left out of this round. */
  postponed(includes: (ifindex: number) => boolean = () => true): Map<number, RefusedChange> {
    const waiting = [...this.entries].filter(
      ([ifindex, { untilMs }]) => untilMs > this.attemptAtMs && includes(ifindex),
    );
    return new Map(waiting.map(([ifindex, { refusal }]) => [ifindex, refusal]));
  }

  /** The last refusal for this ifindex, even if its retry is due. */
  last(ifindex: number): RefusedChange | undefined {
    return this.entries.get(ifindex)?.refusal;
  }

  isDue(): boolean {
    return [...this.entries.values()].some(({ untilMs }) => untilMs <= performance.now());
  }

  forgetAllBut(kept: ReadonlyMap<number, unknown>): void {
    for (const ifindex of this.entries.keys()) if (!kept.has(ifindex)) this.entries.delete(ifindex);
  }
}
