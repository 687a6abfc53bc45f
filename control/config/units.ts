/** Both the micro sign and the Greek letter mu turn up in typed text. */
const NS_PER_UNIT = new Map([
  ['ns', 1n],
  ['us', 1_000n],
  ['\u00b5s', 1_000n],
  ['\u03bcs', 1_000n],
  ['ms', 1_000_000n],
  ['s', 1_000_000_000n],
]);

/** No "mbps": tc reads it as megabytes a second and most people as megabits. */
const BITS_PER_UNIT = new Map([
  ['bit', 1n],
  ['kbit', 10n ** 3n],
  ['mbit', 10n ** 6n],
  ['gbit', 10n ** 9n],
  ['tbit', 10n ** 12n],
]);

/** Reads `1.5us` or `-20 ns`. Undefined unless the text is a whole number of nanoseconds. */
export function parseDurationNs(text: string): bigint | undefined {
  return parseQuantity(text, NS_PER_UNIT);
}

/** Reads `95mbit` or `2.5 Gbit/s`. Undefined unless the text is a whole number of bits a second. */
export function parseRateBitsPerSecond(text: string): bigint | undefined {
  return parseQuantity(text.trim().toLowerCase().replace(/\/s$/, ''), BITS_PER_UNIT);
}

function parseQuantity(text: string, units: ReadonlyMap<string, bigint>): bigint | undefined {
  const match = /^([+-]?)(?=\.?\d)(\d{0,20})(?:\.(\d{1,20}))?\s*(\S+)$/.exec(text.trim());
  if (!match) return undefined;
  const [, sign, whole = '', fraction = '', unit = ''] = match;
  const factor = units.get(unit);
  if (factor === undefined) return undefined;
  const scaled = BigInt(whole + fraction) * factor;
  const divisor = 10n ** BigInt(fraction.length);
  if (scaled % divisor !== 0n) return undefined;
  return (sign === '-' ? -scaled : scaled) / divisor;
}
