// What a `queue.rate` costs other traffic, beside the same shaper as the port's own qdisc.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { FRAMINGS } from '../../control/framing.js';
import { addShapers } from '../../control/kernel/execute/shapers.js';
import { htbRateFor } from '../../control/kernel/parts/queue.js';
import { formatTable } from '../../host/format.js';
import { Daemon, routed, withLab, type Router, type Topology } from '../../lab/index.js';
import type { Terminal } from '../../lab/report/terminal.js';
import { TcpConnection } from '../../lab/load/tcp-connection.js';
import {
  type Benchmark,
  hundredths,
  interleave,
  ratioCell,
  withSpread,
} from '../harness/benchmark.js';
import { configured, IDLE, measureBystanders, type Occupant, ROLES } from './bystanders.js';

/** Far above what one core can send, so that only the work shows. */
const UNREACHED_BITS_PER_SECOND = 400e9;
const TCP_BITS_PER_SECOND = 950e6;
const TCP = { rounds: 5, rampMs: 500, durationMs: 2000, refillMs: 5, bufferBytes: 4 << 20 };
const MS_PER_TICK = 10;

function onRoot(label: string, { ns, wan }: Router, add: () => unknown): Occupant {
  return {
    label,
    async attach() {
      await add();
      return () => ns.tc(`qdisc del dev ${wan.name} root`);
    },
  };
}

function sameShaper(router: Router, daemon: Daemon, bitsPerSecond: number): Occupant {
  const { name, ifindex: portIfindex } = router.wan;
  const { rateBytesPerSecond: rate, ...framing } = htbRateFor(
    BigInt(bitsPerSecond),
    FRAMINGS.ethernet,
  );
  const device = { name, portIfindex, mtu: 1500, rate, isIngress: false, ...framing };
  return onRoot('the same shaper as root', router, () => addShapers([device]));
}

function plainHtb(router: Router, bitsPerSecond: number): Occupant {
  const burst = `${bitsPerSecond / 8000}b`;
  return onRoot('a plain htb', router, () =>
    router.ns.tc(
      'qdisc add dev wan0 root handle 1: htb default 1',
      `class add dev wan0 parent 1: classid 1:1 htb rate ${bitsPerSecond}bit` +
        ` burst ${burst} cburst ${burst} quantum 65536`,
    ),
  );
}

function queued(label: string, daemon: Daemon, bitsPerSecond: number, globals = {}): Occupant {
  const wan0 = { ...ROLES.wan0, queue: { rate: `${bitsPerSecond}bit` } };
  return configured(label, daemon, { ...globals, ports: { ...ROLES, wan0 } });
}

/** The kernel times idle spells exactly, but only samples the rest. */
function idleMs(): number {
  const [, , , , idle, waiting] = readFileSync('/proc/stat', 'utf8').split(/\s+/, 6);
  return MS_PER_TICK * (Number(idle) + Number(waiting));
}

/** One flow for a while. The CPU time is the whole machine's, and so includes both hosts. */
async function loadWithTcp({ client, server }: Topology): Promise<{ cores: number; mbit: number }> {
  const options = { congestionControl: 'cubic', bufferBytes: TCP.bufferBytes } as const;
  const connection = new TcpConnection(client, server, options);
  async function keepFull(durationMs: number): Promise<{ cores: number; mbit: number }> {
    const [startMs, idleBeforeMs] = [performance.now(), idleMs()];
    let received = 0;
    while (performance.now() - startMs < durationMs) {
      for (let bytes; (bytes = connection.discard()) > 0;) received += bytes;
      for (let sent = 0, bytes = 1; bytes > 0 && sent < TCP.bufferBytes; sent += bytes)
        bytes = connection.send();
      await sleep(TCP.refillMs);
    }
    const ms = performance.now() - startMs;
    const cores = availableParallelism() - (idleMs() - idleBeforeMs) / ms;
    return { cores, mbit: (8 * received) / ms / 1000 };
  }
  try {
    await keepFull(TCP.rampMs);
    return await keepFull(TCP.durationMs);
  } finally {
    connection.close();
  }
}

async function measureCpu(topology: Topology, occupants: Occupant[], out: Terminal): Promise<void> {
  const contenders = occupants.map((occupant) => ({
    label: occupant.label,
    async measure() {
      const leave = await occupant.attach();
      const load = await loadWithTcp(topology);
      await leave();
      return load;
    },
  }));
  const results = [...(await interleave(contenders, TCP.rounds, out))];
  const cores = results.map(([, loads]) => loads.map((it) => it.cores));
  const rows = results.map(([label, loads], index) => [
    label,
    withSpread(
      loads.map(({ mbit }) => mbit),
      (it) => it.toFixed(0),
    ),
    withSpread(cores[index] ?? [], hundredths),
    ratioCell(cores[index] ?? [], cores[0] ?? []),
  ]);
  const heading = [`TCP shaped to ${TCP_BITS_PER_SECOND / 1e6} Mbit/s`, 'Mbit/s', 'cores'];
  out.print(`${formatTable([[...heading, `of ${occupants[0]?.label}`], ...rows])}\n`);
}

export const queue: Benchmark = {
  name: 'queue',
  title: 'other traffic through queue.rate, with both ends and the router on one machine',
  run: (terminal) =>
    withLab(async (lab) => {
      const topology = routed(lab);
      const { router } = topology;
      router.ns.stay();
      const daemon = await Daemon.start(router.ns, IDLE);
      const [slow, fast] = [TCP_BITS_PER_SECOND, UNREACHED_BITS_PER_SECOND];
      await measureCpu(
        topology,
        [
          plainHtb(router, slow),
          sameShaper(router, daemon, slow),
          queued('queue.rate', daemon, slow),
        ],
        terminal,
      );
      const others = [
        queued('queue.rate', daemon, fast),
        // A card has a qdisc of its own, which switches the tracepoint on.
        queued('with the tracepoint', daemon, fast, { measureUncounted: true }),
      ];
      const references = [sameShaper(router, daemon, fast)];
      return measureBystanders(topology, [{ rounds: 15, references, others }], terminal);
    }),
};
