// From a speed test's figure to a shaper's rate.
import { type Framing, octetsOnLine } from '../framing.js';

/**
 * In percent of the line's rate. The upload's margin is for the error of a speed test. The download
 * is shaped after it has crossed the line, so senders need more room to notice and slow down.
 */
export const SHAPED_PERCENT = { rate: 95n, ingressRate: 90n } as const;

/** A speed test counts only what TCP carries in a full packet. */
const FULL_PACKET = { length: 1500, payload: 1448 };

const toThreeDigits = (bits: number): bigint => BigInt(Math.round(Number(bits.toPrecision(3))));

export const lineRateOf = (testedBits: bigint, framing: Framing): bigint =>
  toThreeDigits(
    (Number(testedBits) * octetsOnLine(FULL_PACKET.length, framing)) / FULL_PACKET.payload,
  );

export const shapedRateOf = (lineBits: bigint, key: keyof typeof SHAPED_PERCENT): bigint =>
  toThreeDigits(Math.min(Number(lineBits * SHAPED_PERCENT[key]) / 100, 1e12));

/** As in the configuration file. */
export const formatRate = (bits: bigint): string =>
  bits < 1_000_000n ? `${Number(bits) / 1e3}kbit` : `${Number(bits) / 1e6}mbit`;
