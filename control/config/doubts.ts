// Settings that are valid, but seldom what was meant.
import type { PortSettings, Settings } from '../settings.js';
import { textOf, warning, type Warning } from '../warnings/index.js';
import { quote } from './errors.js';

/** Hardly a line is slower, so a lower rate is likely to have the wrong unit. */
const LEAST_LIKELY_BITS_PER_SECOND = 128_000n;

/** Warns of a shaper that is far slower than the line. `estimate` may give the line's own rates. */
export function doubtsAboutRates(port: string, settings: PortSettings): Warning[] {
  const { queue, ingressBitsPerSecond, estimate } = settings;
  const line = typeof estimate === 'object' ? estimate : undefined;
  const rate = queue && 'rateBitsPerSecond' in queue ? queue.rateBitsPerSecond : undefined;
  const shapers = [
    ['rate', rate, line?.upBitsPerSecond],
    ['ingressRate', ingressBitsPerSecond, line?.downBitsPerSecond],
  ] as const;
  return shapers.flatMap(([key, bits, lineBits]) =>
    bits && bits < (lineBits ? lineBits / 4n : LEAST_LIKELY_BITS_PER_SECOND)
      ? [warning('rate_too_low', port, key, `${Number(bits) / 1000} kbit/s`)]
      : [],
  );
}

export function doubtAbout(name: string): string | undefined {
  if (name.includes(',')) return 'give each interface an entry of its own, with no comma';
  const [own = ''] = name.split('@');
  if (own === name || own === '') return undefined;
  return `write ${quote(own)}, since "ip link" shows an interface's parent after the @`;
}

export function doubtsAboutNames({ ports }: Settings): string[] {
  return [...ports.keys()].flatMap((name) => {
    const doubt = doubtAbout(name);
    return doubt ? `${quote(name)} is unlikely to be an interface's name; ${doubt}` : [];
  });
}

export const doubtsAbout = (settings: Settings): string[] => [
  ...doubtsAboutNames(settings),
  ...[...settings.ports].flatMap((port) => doubtsAboutRates(...port).map(textOf)),
];
