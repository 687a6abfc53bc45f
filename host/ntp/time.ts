/** Seconds since 1900 modulo 2^32, with 32 bits of fraction (RFC 5905, section 6). */
export type NtpTimestamp = bigint;

/** A signed duration in the unit of the Correction Field: nanoseconds × 65536. */
export type ScaledNs = bigint;

const NS_PER_SECOND = 1_000_000_000n;
const UNIX_EPOCH_NS = 2_208_988_800n * NS_PER_SECOND;

export function timestampFromUnixNs(unixNs: bigint): NtpTimestamp {
  const scaled = (unixNs + UNIX_EPOCH_NS) << 32n;
  return BigInt.asUintN(64, (scaled + NS_PER_SECOND / 2n) / NS_PER_SECOND);
}

/** `later − earlier`. Right across the end of an era, for times within 68 years of each other. */
export function elapsed(earlier: NtpTimestamp, later: NtpTimestamp): ScaledNs {
  return (BigInt.asIntN(64, later - earlier) * NS_PER_SECOND) >> 16n;
}

/** The worth of the 8 bits that extend a timestamp's fraction, in units of 2^-40 s. */
export function extraFraction(bits: number): ScaledNs {
  return (BigInt(bits) * NS_PER_SECOND) >> 24n;
}

export function scaledFromNs(ns: bigint): ScaledNs {
  return ns << 16n;
}

/** Rounds to the nearest nanosecond. */
export function nsFromScaled(duration: ScaledNs): bigint {
  return (duration + 0x8000n) >> 16n;
}
