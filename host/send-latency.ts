const WINDOW = 32;
/** The first sends run cold code, and say little about those that follow. */
const WARM_UP = 8;
/** A longer send has waited in a queue, which may be gone by the next. */
const MAX_LATENCY_NS = 100_000n;

/**
 * Predicts the time from reading the clock until the driver has the packet. A transmit timestamp
 * has to be written before the send, so without this it is early by that much.
 */
export class SendLatency {
  private readonly recentNs: number[] = [];

  /**
   * Three quarters of the least of the latest sends, since the next may be quicker still. An early
   * timestamp shows in the delay that the client measures. A late one can make that negative once
   * the queues are taken out, and the client then ignores the corrections.
   */
  get expectedNs(): bigint {
    return this.recentNs.length < WARM_UP ? 0n : (BigInt(Math.min(...this.recentNs)) * 3n) / 4n;
  }

  record(latencyNs: bigint): void {
    // A step of the clock can make a latency negative.
    if (latencyNs < 0n || latencyNs > MAX_LATENCY_NS) return;
    if (this.recentNs.push(Number(latencyNs)) > WINDOW) this.recentNs.shift();
  }
}
