import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Daemon, type Lab, type Namespace } from '../../lab/index.js';
import { correctionField, ntp } from '../../lab/packets/ntp-packets.js';
import { DEFAULTS, frame } from '../../lab/packets/packets.js';
import type { Job } from './crowd-worker.js';
import { addFifo, loadObject } from '../harness/rig.js';

/** As in crowd.bpf.c. */
const FIRST_LINK_IFINDEX = 10_000;
/** The kernel heeds a peer's index only if the device has one too. */
const FIRST_PORT_IFINDEX = 20_000;
const CORES = [0, 1];
const GATEWAY = '192.0.2.1';
/** Nobody has it, so what the router sends is dropped as it arrives. */
const GATEWAY_MAC = '02:00:00:cc:00:01';

export interface Load {
  readonly cores: number;
  readonly clients: number;
  /** With roles: the requests that await their responses at any time. */
  readonly inFlight?: number;
}

export interface CrowdOptions {
  readonly portCount?: number;
  readonly roles?: boolean;
  /** Puts a qdisc on the ports that face servers. */
  readonly qdisc?: boolean;
  /** The `ntptc` command of another build. */
  readonly ntptc?: string;
}

function buildRouter(lab: Lab, outside: Namespace, ports: readonly string[]): Namespace {
  const ns = lab.namespace('router');
  for (const each of [ns, outside]) each.sysctl({ 'ipv6/conf/default/disable_ipv6': 1 });
  ns.sysctl({
    'ipv4/ip_forward': 1,
    'ipv4/conf/all/rp_filter': 0,
    'ipv4/conf/default/rp_filter': 0,
  });
  ns.ip(
    ...ports.map(
      (name, n) =>
        `link add ${name} index ${FIRST_PORT_IFINDEX + n} address ${DEFAULTS.destinationMac} up type veth ` +
        `peer name ${name} index ${FIRST_LINK_IFINDEX + n} netns ${outside.name}`,
    ),
  );
  outside.ip(...ports.map((name) => `link set ${name} up`));
  const route = (to: string, port: string): string[] => [
    `neighbour add ${GATEWAY} lladdr ${GATEWAY_MAC} dev ${port} nud permanent`,
    `route add ${to} via ${GATEWAY} dev ${port} onlink`,
  ];
  ns.ip(
    ...route('10.0.0.0/8', 'p0'),
    ...ports.flatMap((name, n) => (n % 2 === 1 ? route(`198.19.${n >> 1}.0/24`, name) : [])),
  );
  return ns;
}

/** A router whose even ports face clients and whose odd ports face servers, and their traffic. */
export class Crowd {
  private readonly program: number;
  private readonly workers: Worker[];
  private nextExchange = 0;

  private constructor(
    readonly daemon: Daemon,
    outside: Namespace,
    private readonly portCount: number,
  ) {
    this.program = loadObject(outside.lab, 'crowd').program('crowd');
    // A thread starts in the namespace of the one that makes it.
    this.workers = CORES.map((core) =>
      outside.enter(
        () => new Worker(new URL('crowd-worker.js', import.meta.url), { workerData: core }),
      ),
    );
    for (const worker of this.workers) outside.lab.defer(() => void worker.terminate());
  }

  static async start(lab: Lab, options: CrowdOptions = {}): Promise<Crowd> {
    const { portCount = 2, roles = false, qdisc = false, ntptc } = options;
    const outside = lab.namespace('outside');
    const names = Array.from({ length: portCount }, (_, n) => `p${n}`);
    const settings = (n: number): object => (roles ? { role: n % 2 ? 'servers' : 'clients' } : {});
    const ports = Object.fromEntries(names.map((name, n) => [name, settings(n)]));
    const ns = buildRouter(lab, outside, names);
    if (qdisc) for (const name of names.filter((_, n) => n % 2)) addFifo({ ns, name });
    const daemon = await Daemon.start(ns, { ports }, { ntptc });
    return new Crowd(daemon, outside, portCount);
  }

  corrected(): Promise<number> {
    return this.daemon.metric('ntptc_packets_total', { result: 'corrected' });
  }

  /** Sends so many requests from each core, and gives the number of packets in all. */
  async send(requests: number, { cores, clients, inFlight = 0 }: Load): Promise<number> {
    const packet = frame(inFlight ? ntp() : ntp(correctionField()), { udpChecksum: 0 });
    const run = async (worker: Worker): Promise<void> => {
      const context = {
        mark: this.nextExchange,
        cb: [0, requests, this.portCount / 2, clients, inFlight],
        repeat: requests + inFlight,
      };
      this.nextExchange += requests;
      worker.postMessage({ program: this.program, frame: packet, context } satisfies Job);
      await once(worker, 'message');
    };
    await Promise.all(this.workers.slice(0, cores).map(run));
    return cores * requests * (inFlight ? 2 : 1);
  }
}
