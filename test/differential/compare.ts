// Runs a case without ntptc and with it, and lists the differences in words.
import { isDeepStrictEqual } from 'node:util';
import { fixedPart, mayTallyDiffer, orderedWithin, type Tally } from './allowed.js';
import { describeFeature, type Case } from './case.js';
import type { Sighting } from './features/feature.js';
import { Ntptc } from './ntptc.js';
import { run, type Outcome } from './run.js';
import { STREAMS, type Stream } from './traffic/streams.js';

export interface Comparison {
  readonly differences: string[];
  /** The router fails even without ntptc, or dropped packets for being late, so nothing can be concluded. */
  readonly isVoid: boolean;
  readonly log: string[];
}

/** Each sequence of packets that must be in order, by its name. */
function sequencesOf({ arrivals }: Outcome, setting: Case): Map<string, string[]> {
  const sequences = new Map<string, string[]>();
  for (const arrival of arrivals) {
    const name =
      `${arrival.stream.name} at the ${arrival.at} ${orderedWithin(arrival, setting)}`.trim();
    if (!sequences.has(name)) sequences.set(name, []);
    sequences.get(name)!.push(`${arrival.headers} ${fixedPart(arrival, setting).toString('hex')}`);
  }
  return sequences;
}

function sequenceDifference(without: string[], withNtptc: string[]): string | undefined {
  if (without.length !== withNtptc.length)
    return `${withNtptc.length} arrive, not ${without.length}`;
  const at = without.findIndex((packet, index) => packet !== withNtptc[index]);
  if (at < 0) return undefined;
  if (isDeepStrictEqual(without.toSorted(), withNtptc.toSorted()))
    return `they arrive in the order ${withNtptc.map((it) => without.indexOf(it)).join(' ')}`;
  const [was, is] = [without[at], withNtptc[at]].map((it) => it.slice(0, 260));
  return `packet ${at} differs\n    without ${was}\n    with    ${is}`;
}

function arrivalDifferences(outcomes: Outcome[], setting: Case): string[] {
  const [without, withNtptc] = outcomes.map((it) => sequencesOf(it, setting));
  return [...new Set([...without.keys(), ...withNtptc.keys()])].flatMap((name) => {
    const difference = sequenceDifference(without.get(name) ?? [], withNtptc.get(name) ?? []);
    return difference ? [`${name}: ${difference}`] : [];
  });
}

/** The number of TCP's packets depends on timing, so each way of seeing them counts as one. */
function tallyOf(sightings: Sighting[], stream: Stream | undefined): Tally {
  const tally = new Map<string, number>();
  for (const { context, count } of sightings.filter((it) => it.stream === stream))
    tally.set(context, stream?.content === 'tcp' ? 1 : (tally.get(context) ?? 0) + count);
  return tally;
}

const describeTally = (tally: Tally): string =>
  [...tally].map(([context, count]) => `${count} (${context})`).join(' and ') || 'none';

function sightingDifferences(outcomes: Outcome[], setting: Case): string[] {
  return setting.features.flatMap((feature) =>
    [undefined, ...STREAMS].flatMap((stream) => {
      const tallies = outcomes.map((it) => tallyOf(it.sightings.get(feature) ?? [], stream));
      if (isDeepStrictEqual(tallies[0], tallies[1])) return [];
      if (mayTallyDiffer(feature, stream, tallies, setting)) return [];
      const [was, is] = tallies.map(describeTally);
      return `${describeFeature(feature)} sees of ${stream?.name ?? 'all'}: ${is}, not ${was}`;
    }),
  );
}

export async function compare(setting: Case): Promise<Comparison> {
  const without = await run(setting);
  if (without.faults.length > 0) return { differences: [], isVoid: true, log: [] };
  const ntptc = new Ntptc(setting);
  const withNtptc = await run(setting, ntptc);
  const outcomes = [without, withNtptc];
  const isVoid = withNtptc.faults.length === 0 && outcomes.some((it) => it.hasAqmDrops);
  const differences = [
    ...withNtptc.faults,
    ...arrivalDifferences(outcomes, setting),
    ...sightingDifferences(outcomes, setting),
  ];
  return { differences: isVoid ? [] : differences, isVoid, log: ntptc.log };
}
