// Builds a case's router, with or without ntptc, and sends the traffic through it.
import { withLab } from '../../lab/index.js';
import type { Case, Feature, Phase } from './case.js';
import type { Observer, Sighting } from './features/feature.js';
import { KINDS } from './features/index.js';
import { FAIR_QDISCS } from './features/qdiscs.js';
import { buildNetwork, type Network } from './network/network.js';
import { stayOnOneCpu } from './network/one-cpu.js';
import type { Ntptc } from './ntptc.js';
import { Datagrams } from './traffic/datagrams.js';
import { isNtp, STREAMS, type Stream } from './traffic/streams.js';
import { Transfer } from './traffic/tcp.js';
import { eventually, qdiscsOf, untilConnected, watchForRest } from './traffic/waiting.js';

/** Few enough that timing packets stay within their share, and the rest within any queue. */
const TURNS = 3;

export interface Outcome {
  readonly arrivals: Datagrams['arrivals'];
  readonly sightings: Map<Feature, Sighting[]>;
  /** What is wrong whatever the other run shows, such as a loop. */
  readonly faults: string[];
  /** Active queue management has dropped packets, as it does if the machine stalls. */
  readonly hasAqmDrops: boolean;
}

/** Two bursts, with the NTP requests in the first and their responses in the second. */
async function sendDatagrams(network: Network, datagrams: Datagrams, streams: Stream[]) {
  const untilRest = watchForRest(network);
  const burst = async (senders: Stream[], firstTurn: number): Promise<boolean> => {
    for (let turn = firstTurn; turn < firstTurn + TURNS; turn++) {
      for (const stream of senders) datagrams.send(stream, turn);
      if (turn === firstTurn + 1) datagrams.answer();
    }
    const hasEnded = await untilRest();
    datagrams.read();
    return hasEnded;
  };
  const first = streams.filter(({ content, answers }) => content !== 'tcp' && !answers);
  const second = first.filter((it) => !isNtp(it));
  const hasEnded = (await burst(first, 0)) && (await burst(second, TURNS));
  return hasEnded ? [] : ['the traffic never ends: packets circle, or are stuck in a queue'];
}

async function sendTcp(network: Network, streams: Stream[]): Promise<string[]> {
  const transfers = streams
    .filter((it) => it.content === 'tcp')
    .map((it) => new Transfer(network, it));
  await eventually(() => {
    network.pump();
    return transfers.map((it) => it.advance()).every(Boolean);
  });
  return transfers.filter((it) => !it.isIntact).map((it) => `${it.stream.name} does not arrive`);
}

async function sendTraffic(
  network: Network,
  observers: Map<Feature, Observer>,
  streams: Stream[],
): Promise<Outcome> {
  const datagrams = new Datagrams(network);
  const faults = await sendDatagrams(network, datagrams, streams);
  const sightings = new Map([...observers].map(([feature, observe]) => [feature, observe()]));
  const hasAqmDrops = qdiscsOf(network).some(
    ({ kind, drops }) => drops && FAIR_QDISCS.includes(kind),
  );
  // TCP comes after the counting, since the number of its packets depends on timing.
  if (faults.length === 0) faults.push(...(await sendTcp(network, streams)));
  for (const [feature, observe] of observers)
    sightings.get(feature)!.push(...observe().filter(({ stream }) => stream?.content === 'tcp'));
  return { arrivals: datagrams.arrivals, sightings, faults, hasAqmDrops };
}

export function run(setting: Case, ntptc?: Ntptc, streams = STREAMS): Promise<Outcome> {
  return withLab(async (lab) => {
    stayOnOneCpu(lab);
    const network = buildNetwork(lab, setting.shape);
    const { router } = network.ns;
    await untilConnected(network);

    const observers = new Map<Feature, Observer>();
    const featuresOf = (phase: Phase) => setting.features.filter(({ when }) => when === phase);
    const apply = (feature: Feature) => {
      const serial = setting.features.indexOf(feature) + 1;
      const observer = KINDS[feature.kind].apply(feature, { lab, network, router, serial });
      if (observer) observers.set(feature, observer);
    };
    try {
      featuresOf('before').forEach(apply);
      await ntptc?.start(lab, router);
      featuresOf('running').forEach(apply);
      if (featuresOf('running').length > 0) await ntptc?.look();
      if (featuresOf('stopped').length > 0) await ntptc?.stop();
      featuresOf('stopped').forEach(apply);
      return await sendTraffic(network, observers, streams);
    } finally {
      await ntptc?.stop();
    }
  });
}
