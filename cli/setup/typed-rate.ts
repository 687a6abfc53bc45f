// Reads a rate as people copy it from a speed test, in answer to a question about Mbit/s.
import { parseRateBitsPerSecond } from '../../control/config/units.js';

const LIMITS = { least: 10_000n, most: 10n ** 12n };
const TYPED = /^(\d*(?:[.,]\d+)?)\s*([kmgt]?)(|b|bits?|bps|b\/s|bits?\/s(?:ec)?)$/i;

/** In bits a second, or else the sentence that says what to type instead. */
export function parseTypedRate(text: string): bigint | string {
  const [, number = '', prefix = '', unit = ''] = TYPED.exec(text.trim()) ?? [];
  const [, whole, fraction] = /^([1-9]\d{0,2})[.,](\d{3})$/.exec(number) ?? [];
  if (whole && fraction) {
    const small = Number(`${whole}.${fraction}`);
    return `That may be ${whole}${fraction} or ${small}. Type the first without a separator, or the second with fewer or more decimals.`;
  }
  if (/^B(ps|\/s)?$/.test(unit))
    return 'A capital B means bytes. Give the rate in bits, which is 8 times as much.';
  const scale = prefix || (unit ? '' : 'm');
  const bits = parseRateBitsPerSecond(`${number.replace(',', '.')}${scale}bit`);
  if (bits !== undefined && bits >= LIMITS.least && bits <= LIMITS.most) return bits;
  return 'Give a number from 0.01 to 1000000, such as 20 or 2.5, or add a unit, as in 512k or 1G.';
}
