import { median } from '../../host/statistics.js';
import { Endpoint } from '../../host/udp/endpoint.js';
import { SO_SNDBUFFORCE, UDP_SEGMENT } from '../../host/udp/socket-options.js';
import { runCommand } from '../../lab/command.js';
import {
  addVeth,
  atPace,
  connectSubnet,
  OneWayMeter,
  setOffloads,
  withLab,
} from '../../lab/index.js';
import type { Device, Lab, OneWayResult } from '../../lab/index.js';
import { formatDuration, formatTable } from '../../host/format.js';
import { pairedRatio, type Benchmark, type Contender } from '../harness/benchmark.js';
import { buildPath, compare, errorCells, harm, type Path, type Setup } from './one-way.js';

const ROUNDS = 5;
const PACE = { count: 300, intervalMs: 2 };
const [HOST_CPU, ROUTER_CPU] = [0, 1];
const HOG_LIMIT_SECONDS = 120;

/** A burst stays below the 1,000 packets that a backlog holds. */
const BATCHES = 15;
const SEGMENTS = 64;
const SEGMENT_BYTES = 1000;

const SETUPS: readonly Setup[] = [
  { label: 'no ntptc' },
  { label: 'tc', mode: 'tc' },
  { label: 'xdp', mode: 'xdp' },
];

/** Has RPS queue all that a port receives for the router's CPU. */
function steer({ ns, name }: Device): void {
  // Unlike `ns.run`, this mounts the namespace's own sysfs, in a private mount namespace.
  const file = `/sys/class/net/${name}/queues/rx-0/rps_cpus`;
  runCommand('ip', ['netns', 'exec', ns.name, 'tee', file], (1 << ROUTER_CPU).toString(16));
}

/** Keeps this thread on the hosts' CPU until the lab closes. */
function stayOnHostCpu(lab: Lab): void {
  const taskset = (...cpus: string[]): string =>
    runCommand('taskset', ['--cpu-list', '--pid', ...cpus, String(process.pid)]);
  const before = taskset().trim().replace(/.* /, '');
  taskset(String(HOST_CPU));
  lab.defer(() => taskset(before));
}

/**
 * Adds a third host, and returns the function that sends a burst from it. The router has to
 * segment each batch, and so takes far longer over it than the sender.
 */
function burstSource(lab: Lab, { router, server }: Path): () => void {
  const link = addVeth([lab.namespace('source'), 'eth0'], [router.ns, 'lan1']);
  const [source, port] = connectSubnet(...link, 2);
  source.ns.ip(`route add default via ${port.ipv4}`);
  steer(port);
  setOffloads(router.wan, { udpSegmentation: false });
  const [sender, sink] = [source, server].map(({ ns, ipv4 }) =>
    lab.own(ns.enter(() => new Endpoint({ address: ipv4 }))),
  ) as [Endpoint, Endpoint];
  sender.setOption(UDP_SEGMENT, SEGMENT_BYTES);
  sender.setOption(SO_SNDBUFFORCE, 16 << 20);
  const batch = Buffer.alloc(SEGMENTS * SEGMENT_BYTES);
  return () => {
    for (let sent = 0; sent < BATCHES; sent++) sender.send(batch, sink.local);
  };
}

async function prepare(lab: Lab, setup: Setup): Promise<Contender<OneWayResult>> {
  const path = await buildPath(lab, setup);
  steer(path.router.lan);
  const burst = burstSource(lab, path);
  const measure = async (): Promise<OneWayResult> => {
    const meter = new OneWayMeter(path.client, path.server);
    await atPace(PACE, () => {
      burst();
      meter.send();
    });
    return meter.finish();
  };
  return { label: setup.label, measure: () => path.turn(measure) };
}

export const saturated: Benchmark = {
  name: 'saturated',
  title: 'one-way delay left after correction, behind bursts in the RPS queue of a saturated CPU',
  run: (terminal) =>
    withLab(async (lab) => {
      const contenders = [];
      for (const setup of SETUPS) contenders.push(await prepare(lab, setup));
      stayOnHostCpu(lab);
      // Takes whatever time the bursts leave, so that the router's CPU never idles.
      const hog = ['timeout', String(HOG_LIMIT_SECONDS), 'sha256sum', '/dev/zero'];
      lab.spawn('taskset', '--cpu-list', String(ROUTER_CPU), ...hog);
      const figures = await compare(contenders, ROUNDS, terminal);

      // The path has no qdisc, so all but microseconds of a packet's delay is that wait.
      const delay = (label: string): ReturnType<typeof figures> => figures(label, 'delayNs');
      const keys = ['p50Ns', 'p99Ns'] as const;
      const counted = (label: string): number[] =>
        keys.map((key) => 1 - pairedRatio(figures(label)[key], delay(label)[key]));
      const percent = (share: number): string => `${(share * 100).toFixed(1)}%`;
      const rows = SETUPS.map(({ label }) => [
        label,
        ...keys.map((key) => formatDuration(median(delay(label)[key]))),
        ...errorCells(figures(label)),
        ...counted(label).map(percent),
        String(figures(label).lost),
      ]);
      const heading = `${ROUNDS} rounds of ${PACE.count}`;
      const columns = [heading, 'delay p50', 'delay p99', 'left p50', 'left p99'];
      terminal.print(formatTable([[...columns, 'counted p50', 'counted p99', 'lost'], ...rows]));
      return SETUPS.flatMap(({ label }) => harm(label, figures(label)));
    }),
};
