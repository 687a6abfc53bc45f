// The words of the warning `queue_beyond`, whose cure depends on what shapes the link already.
import type { Finding } from '../excess/wait-history.js';

/** Who shapes a direction of a port's link. */
export type Shaper = 'ntptc' | 'operator' | 'nobody';

export interface Shaping {
  readonly up: Shaper;
  readonly down: Shaper;
  readonly estimates: boolean;
}

const KINDS: Readonly<Record<string, string>> = {
  plain: 'plain clients',
  xleave: 'clients with xleave',
  nts: 'NTS clients',
  key: 'clients with a key',
  field: 'clients that send the Correction Field',
  peer: 'peers',
  local: "the router's own daemon",
};

const WAYS = {
  up: { name: 'upload', key: 'queue.rate', share: '95%' },
  down: { name: 'download', key: 'queue.ingressRate', share: '90%' },
};

const milliseconds = (ns: number): string => `${Number((ns / 1e6).toPrecision(2))} ms`;

const listed = (words: readonly string[]): string =>
  words.join(', ').replace(/, (?=[^,]*$)/, ' and ');

function cureFor(port: string, direction: 'up' | 'down', shaper: Shaper): string {
  const { name, key, share } = WAYS[direction];
  return {
    nobody: `give ${port} a ${key} of ${share} of the ${name}'s rate`,
    ntptc: `lower ${key} of ${port}, which lets through more than the line carries, or raise queue.overhead if it happens only with small packets`,
    operator: `lower the rate of your ${name} shaper, or raise its overhead`,
  }[shaper];
}

export function wordQueueBeyond(
  port: string,
  { kinds, share, excessNs, directions }: Finding,
  shaping: Shaping,
): readonly [cause: string, cure: string] {
  const who = listed([...new Set(kinds.map((it) => KINDS[it] ?? 'other clients'))]);
  const where = listed(directions.map((it) => `the ${WAYS[it].name}`));
  const only = directions.length === 1 ? directions[0] : undefined;
  const error = milliseconds(excessNs / 2);
  const effect = only ? `${error} ${only === 'up' ? 'ahead' : 'behind'}` : `up to ${error} wrong`;
  const suspects = only ? [only] : (['up', 'down'] as const);
  const cures = suspects.map((it) => cureFor(port, it, shaping[it])).join(', and ');
  const mayEstimate = kinds.includes('plain') && !shaping.estimates;
  return [
    `In the last hour, about ${Math.round(100 * share)}% of the exchanges of ${who} waited some ` +
      `${milliseconds(excessNs)} beyond ${port}${where && `, in ${where}`}, which put them ${effect}`,
    mayEstimate ? `${cures}. For plain clients, "estimate: true" will do` : cures,
  ];
}
