import type { ShaperState } from '../clock.js';
import { ETHERNET_HEADER_OCTETS, type Framing, octetsOnLine } from '../framing.js';
import type { Traffic } from '../kernel/sys/byte-counters.js';

/** Long enough to smooth over TCP's pauses. */
const WINDOW_MS = 3000;
const HOUR_MS = 3600_000;

/** Measures how much of a shaper's rate is used, from the counters of its device. */
export class RateMeter {
  private readonly readings: (Traffic & { atMs: number })[] = [];
  /** Each is later and lower than the one before, so the first is the highest of the last hour. */
  private readonly peaks: { atMs: number; bitsPerSecond: number }[] = [];

  record(traffic: Traffic, framing: Framing, nowMs: number): void {
    const { readings, peaks } = this;
    if (traffic.bytes < (readings.at(-1)?.bytes ?? 0)) readings.length = 0;
    readings.push({ ...traffic, atMs: nowMs });
    while (nowMs - (readings[1]?.atMs ?? nowMs) >= WINDOW_MS) readings.shift();
    const [oldest] = readings;
    if (!oldest || oldest.atMs === nowMs) return;
    // The counters give only the mean length, so the minimum and ATM's padding are approximate.
    const packets = traffic.packets - oldest.packets;
    const meanLength = (traffic.bytes - oldest.bytes) / (packets || 1) - ETHERNET_HEADER_OCTETS;
    const bitsPerSecond =
      (8000 * packets * octetsOnLine(meanLength, framing)) / (nowMs - oldest.atMs);
    while ((peaks.at(-1)?.bitsPerSecond ?? Infinity) <= bitsPerSecond) peaks.pop();
    peaks.push({ atMs: nowMs, bitsPerSecond });
    while (nowMs - (peaks[0]?.atMs ?? nowMs) > HOUR_MS) peaks.shift();
  }

  get use(): Pick<ShaperState, 'usedBitsPerSecond' | 'peakBitsPerSecond'> {
    return {
      usedBitsPerSecond: Math.round(this.peaks.at(-1)?.bitsPerSecond ?? 0),
      peakBitsPerSecond: Math.round(this.peaks[0]?.bitsPerSecond ?? 0),
    };
  }
}
