// Resolves a port's `queue`, and the rates in it.
import { type Framing, FRAMING_KEYWORDS, FRAMINGS, parseFraming } from '../framing.js';
import type { PortSettings } from '../settings.js';
import { invalid, quote, type Key } from './errors.js';
import { OVERHEAD_FORM, OVERHEAD_RANGE, RATE_FORM, type PortConfig } from './schema.js';
import { suggestion } from './suggest.js';
import { parseRateBitsPerSecond } from './units.js';

type QueueConfig = NonNullable<PortConfig['queue']>;

export function resolveQueue(
  queue: QueueConfig,
  key: Key,
): Pick<PortSettings, 'queue' | 'ingressBitsPerSecond' | 'framing'> {
  const { rate, device, ingressRate } = queue;
  if (rate !== undefined && device !== undefined)
    throw invalid(key, 'must be either {rate: …} or {device: …}, not both');
  const hasRate = rate !== undefined || ingressRate !== undefined;
  const framingKey = (['overhead', 'mpu', 'atm'] as const).find((it) => it in queue);
  if (framingKey && !hasRate)
    throw invalid([...key, framingKey], 'is for a shaper of ntptc; give rate or ingressRate too');
  return {
    ...(device !== undefined && { queue: { device } }),
    ...(rate !== undefined && {
      queue: { rateBitsPerSecond: resolveRate(rate, [...key, 'rate']) },
    }),
    ...(ingressRate !== undefined && {
      ingressBitsPerSecond: resolveRate(ingressRate, [...key, 'ingressRate']),
    }),
    ...(hasRate && { framing: resolveFraming(queue, key) }),
  };
}

/** As in cake, a keyword sets all three values, and `mpu` and `atm` then override it. */
export function resolveFraming({ overhead, mpu, atm }: QueueConfig, key: Key): Framing {
  const base = resolveOverhead(overhead ?? 'ethernet', [...key, 'overhead']);
  const encoding = typeof atm === 'boolean' ? (atm ? 'atm' : 'noatm') : atm;
  return { ...base, mpu: mpu ?? base.mpu, encoding: encoding ?? base.encoding };
}

function resolveOverhead(value: string | number, key: Key): Framing {
  const text = String(value);
  const isNumber = /^\s*[+-]?\d+\s*$/.test(text);
  const framing = isNumber ? { ...FRAMINGS.ethernet, overhead: Number(text) } : parseFraming(text);
  const { minimum, maximum } = OVERHEAD_RANGE;
  if (framing && framing.overhead >= minimum && framing.overhead <= maximum) return framing;
  const hint = suggestion(value, FRAMING_KEYWORDS);
  throw invalid(key, `must be ${OVERHEAD_FORM}, not ${quote(text)}${hint}`);
}

export function resolveRate(text: string, key: Key): bigint {
  const bits = parseRateBitsPerSecond(text);
  if (bits !== undefined && bits >= 8_000n && bits <= 10n ** 12n) return bits;
  const [, number, prefix] = /^\s*([\d.]+)\s*([kmgt]?)(?:bps|b\/s)\s*$/i.exec(text) ?? [];
  if (number !== undefined) {
    const reason = 'which tc reads as bytes a second and most people as bits';
    throw invalid(
      key,
      `is ${quote(text)}, ${reason}; for bits, write ${number}${prefix?.toLowerCase()}bit`,
    );
  }
  const form = bits === undefined ? RATE_FORM : 'from 8kbit to 1tbit';
  throw invalid(key, `must be ${form}, not ${quote(text)}`);
}
