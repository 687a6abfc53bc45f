import { release } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import type { Clock } from '../../../control/clock.js';
import { resolveConfig } from '../../../control/config/resolve.js';
import { openClock } from '../../../control/kernel/index.js';
import { textOf } from '../../../control/warnings/index.js';
import { Lab, setOffloads, type Namespace, type Topology } from '../../../lab/index.js';
import type { PacketOptions } from '../../../lab/packets/packets.js';
import { keepTimestampsOn } from './station.js';
import { onlyIf } from '../../support/only-if.js';

export const MODES = ['tc', 'xdp', 'xdp-forward'] as const;
export const IP_VERSIONS = ['ipv4', 'ipv6'] as const;

/** Before Linux 6.8, XDP cannot see a veth's offloaded VLAN tags, and so forwards nothing from it. */
export const VETH_FORWARDS = release().localeCompare('6.8', 'en', { numeric: true }) >= 0;
export const IF_VETH_FORWARDS = onlyIf(VETH_FORWARDS, 'xdp-forward on a veth needs Linux 6.8');

/** No two sums of up to three of them are equal, so a Path ID tells which ports were added. */
export const IDS = { lan0: 1, wan0: 4, lan1: 16, upper0: 64, tun0: 256, relay0: 1024 };
export const LAN_TO_WAN = IDS.lan0 + IDS.wan0;

/** As in the configuration file. Each port has its ID from `IDS`. */
export type Ports = { [Name in keyof typeof IDS]?: object };

/** The real control plane and data path, run in this process. */
export class RouterClock {
  private baseline = new Map<string, bigint>();

  constructor(private readonly clock: Clock) {}

  /** Applies a configuration, and starts `counted` afresh. */
  async configure(ports: Ports, globals: object = {}): Promise<void> {
    const numbered = Object.entries(ports).map(([name, port]) => [
      name,
      { id: IDS[name as keyof Ports], ...port },
    ]);
    const config = { version: 1, ...globals, ports: Object.fromEntries(numbered) };
    await this.clock.apply(resolveConfig(config).settings);
    this.baseline = this.totals();
  }

  /** The counters that have moved, such as `{ 'wan0 corrected': 1 }`. */
  counted(protocol = 'ntpv4'): Record<string, number> {
    const changes = [...this.totals()]
      .filter(([key]) => key.startsWith(`${protocol} `))
      .map(([key, count]) => {
        const change = Number(count - (this.baseline.get(key) ?? 0n));
        return [key.slice(protocol.length + 1), change] as const;
      });
    return Object.fromEntries(changes.filter(([, change]) => change !== 0));
  }

  state(port: string) {
    return this.clock.ports().get(port)!;
  }

  /** A test's server does not report how long it took, which can look like a queue beyond the port. */
  warnings(port: string): string {
    const all = this.state(port).warningDetails;
    return all
      .filter(({ code }) => code !== 'queue_beyond')
      .map(textOf)
      .join('\n');
  }

  clients() {
    return this.clock.clients();
  }

  stats(port: string) {
    return this.clock.stats().get(port)!;
  }

  private totals(): Map<string, bigint> {
    const entries = [...this.clock.stats()].flatMap(([port, { packets }]) =>
      packets.map(
        ({ protocol, result, count }) => [`${protocol} ${port} ${result}`, count] as const,
      ),
    );
    return new Map(entries);
  }
}

/** Builds a topology for the enclosing suite, with a clock in its router. */
export function useRig<T extends Topology>(
  build: (lab: Lab) => T | Promise<T>,
): T & { clock: RouterClock } {
  const lab = new Lab();
  const rig = {} as T & { clock: RouterClock };
  let clock: Clock | undefined;
  beforeAll(async () => {
    const topology = await build(lab);
    topology.router.ns.stay();
    const log = { info: () => undefined, warn: () => undefined };
    clock = await openClock({ pinDir: join(lab.bpffs, 'ntptc'), log });
    await keepTimestampsOn(topology.router.ns);
    Object.assign(rig, topology, { clock: new RouterClock(clock) });
  });
  afterAll(async () => {
    try {
      await clock?.close({ detach: false });
    } finally {
      lab.close();
    }
  });
  return rig;
}

/**
 * Makes veth behave like a wire: the router finishes every checksum, the end hosts verify it, and
 * they take redirected XDP frames, for which a veth needs GRO.
 */
export function likeWires<T extends Topology>(topology: T): T {
  const { client, server, routers } = topology;
  for (const host of [client, server]) setOffloads(host, { rxChecksum: false, gro: true });
  for (const port of routers.flatMap(({ lan, wan }) => [lan, wan])) {
    setOffloads(port, { txChecksum: false });
  }
  return topology;
}

/** Before Linux 6.6, a `servers` port corrects a field in transit only if it has a clsact qdisc. */
export function withEgressHook<T extends Topology>(topology: T): T {
  topology.router.ns.tc(`qdisc add dev ${topology.router.wan.name} clsact`);
  return topology;
}

/** The addresses of a frame that the client sends to the server through the router. */
export function clientToServer(
  { client, server, router }: Topology,
  ip: (typeof IP_VERSIONS)[number],
): PacketOptions {
  return {
    ip: ip === 'ipv4' ? 4 : 6,
    source: client[ip],
    destination: server[ip],
    sourceMac: client.mac,
    destinationMac: router.lan.mac,
  };
}

/** How many packets the IP stack has forwarded. Those that XDP forwards are not among them. */
export function forwardedByStack(ns: Namespace): number {
  const counters = ['IpForwDatagrams', 'Ip6OutForwDatagrams'];
  const { kernel } = JSON.parse(ns.run('nstat', '-asjz', ...counters));
  return counters.reduce((sum, name) => sum + kernel[name], 0);
}
