// What the benchmarks of one-way error share: the routers, the floor, and the figures.
import type { PortMode } from '../../control/settings.js';
import { summarizeMagnitudes } from '../../host/statistics.js';
import {
  atPace,
  OneWayMeter,
  routed,
  setOffloads,
  shapeOnIfb,
  shapePort,
} from '../../lab/index.js';
import type { Host, Lab, OneWayResult, Pace, Topology } from '../../lab/index.js';
import { formatDuration } from '../../host/format.js';
import { faults, interleave, pairedRatio, total, withSpread } from '../harness/benchmark.js';
import { attachXdp, loadObject, startClock, takeTurns, type Turn } from '../harness/rig.js';

export interface Setup {
  readonly label: string;
  /** Absent for a router without ntptc. */
  readonly mode?: PortMode;
  /** Where the tbf is, if there is one. */
  readonly bottleneck?: 'port' | 'ifb';
  /** The router's devices that run an XDP program which does nothing. */
  readonly emptyXdp?: readonly ('lan' | 'wan')[];
}

export interface Path extends Topology<Host> {
  readonly turn: Turn;
}

export async function buildPath(lab: Lab, setup: Setup): Promise<Path> {
  const { mode, bottleneck, emptyXdp = [] } = setup;
  const topology = routed(lab);
  const { client, server, router } = topology;
  // XDP can redirect into a veth only if its peer has GRO or an XDP program.
  for (const host of [client, server]) setOffloads(host, { gro: mode === 'xdp-forward' });
  for (const side of emptyXdp)
    attachXdp(router[side], loadObject(lab, 'hooks').program('xdp_empty'));
  if (bottleneck === 'port') shapePort(router.wan);
  const queue = bottleneck === 'ifb' ? shapeOnIfb(router.wan) : undefined;
  return { ...topology, turn: await takeTurns(mode && (await startClock(router, mode, queue))) };
}

export const FLOOR_LABEL = 'floor: two bare links';

/**
 * The delay of a path's two links, which no clock in the router can see. One packet crosses each,
 * the second right after the first, whose code is then warm as it is for a forwarded packet.
 */
export async function measureFloor(
  { client, router, server }: Topology<Host>,
  pace: Pace,
): Promise<OneWayResult> {
  // Towards the router on both: a timestamp taken behind the tbf would also have to wake its sender.
  const meters = [
    new OneWayMeter(client, router.lan),
    new OneWayMeter(server, router.wan),
  ] as const;
  await atPace(pace, () => meters.forEach((meter) => meter.send()));
  const links = await Promise.all([meters[0].finish(), meters[1].finish()]);
  if (links.some(({ lost }) => lost > 0)) throw new Error('a bare link lost a packet');
  const [near, far] = links;
  const samples = near.samples.map((sample, index) => {
    const delayNs = sample.delayNs + (far.samples[index]?.delayNs ?? NaN);
    return { ...sample, delayNs, errorNs: delayNs };
  });
  return { samples, lost: 0, checksumErrors: total(links, (link) => link.checksumErrors) };
}

/** A contender's errors, with a value for each round. */
export interface Figures {
  readonly p50Ns: readonly number[];
  readonly p99Ns: readonly number[];
  readonly lost: number;
  readonly checksumErrors: number;
}

function figuresOf(
  rounds: readonly OneWayResult[],
  key: 'errorNs' | 'delayNs' = 'errorNs',
): Figures {
  const summaries = rounds.map(({ samples }) => summarizeMagnitudes(samples.map((it) => it[key])));
  return {
    p50Ns: summaries.map(({ p50 }) => p50),
    p99Ns: summaries.map(({ p99 }) => p99),
    lost: total(rounds, ({ lost }) => lost),
    checksumErrors: total(rounds, ({ checksumErrors }) => checksumErrors),
  };
}

/** Interleaves the contenders, and returns the function that gives each one's figures. */
export async function compare(
  ...race: Parameters<typeof interleave<OneWayResult>>
): Promise<(label: string, key?: 'errorNs' | 'delayNs') => Figures> {
  const results = await interleave(...race);
  return (label, key) => figuresOf(results.get(label) ?? [], key);
}

export function errorCells({ p50Ns, p99Ns }: Figures): string[] {
  return [p50Ns, p99Ns].map((values) => withSpread(values, formatDuration));
}

export function timesFloor({ p50Ns }: Figures, floor: Figures): string {
  return pairedRatio(p50Ns, floor.p50Ns).toFixed(2);
}

export function harm(label: string, { lost, checksumErrors }: Figures): string[] {
  return faults(label, { 'packets lost': lost, 'checksum errors': checksumErrors });
}
