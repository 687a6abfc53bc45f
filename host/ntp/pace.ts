import type { Kiss } from './verdict.js';

/** A server must not be able to silence its client for days (RFC 8633, section 5.4). */
const MAX_IMPOSED_MS = 1024_000;
const SAMPLES_TO_RECOVER = 64;

/** How often a host may send: the interval it wants, until a kiss-o'-death says otherwise. */
export class Pace {
  intervalMs: number;
  stopped = false;
  private slowedAtMs = -Infinity;
  private samples = 0;

  constructor(private readonly wantedMs: number) {
    this.intervalMs = wantedMs;
  }

  /** The interval as a packet's poll field. */
  get poll(): number {
    return Math.round(Math.log2(this.intervalMs / 1000));
  }

  /** Takes a kiss that came at `nowMs` for a packet sent at `sentAtMs`. */
  kissed({ code, poll }: Kiss, sentAtMs: number, nowMs: number): void {
    if (code !== 'RATE') this.stopped = true;
    // Kisses for packets that were already on their way complain of the old pace.
    if (this.stopped || sentAtMs < this.slowedAtMs) return;
    const imposedMs = Math.min(Math.max(2 * this.intervalMs, 1000 * 2 ** poll), MAX_IMPOSED_MS);
    this.intervalMs = Math.max(this.intervalMs, imposedMs);
    this.slowedAtMs = nowMs;
    this.samples = 0;
  }

  /** A long run of good answers wins back half of the interval. */
  answered(): void {
    if (++this.samples % SAMPLES_TO_RECOVER > 0) return;
    this.intervalMs = Math.max(this.wantedMs, this.intervalMs / 2);
  }
}
