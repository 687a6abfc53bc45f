import { median } from './statistics.js';

const WINDOW = 15;

/**
 * Predicts the time from reading the clock until the driver has the packet. A transmit timestamp
 * has to be written before the send, so without this it is early by that much.
 */
export class SendLatency {
  private readonly recentNs: number[] = [];

  /** The median of the latest sends, which one preempted send does not move. */
  get expectedNs(): bigint {
    return this.recentNs.length > 0 ? BigInt(median(this.recentNs)) : 0n;
  }

  record(latencyNs: bigint): void {
    if (this.recentNs.push(Number(latencyNs)) > WINDOW) this.recentNs.shift();
  }
}
