import { rmSync } from 'node:fs';
import { Owner } from '../../control/kernel/parts/owner.js';
import { macvlanNameFor, relayNameFor } from '../../control/kernel/parts/queue.js';
import { Daemon, routed, waitFor, withLab, type Router } from '../../lab/index.js';
import { formatTable } from '../../host/format.js';
import { interleave, withSpread, type Benchmark } from '../harness/benchmark.js';
import { Stream } from '../../lab/measure/stream.js';

const ROUNDS = 5;
const PORTS = { lan0: { id: 7, mode: 'xdp' }, wan0: { id: 11, queue: { rate: '20mbit' } } };

interface Fault {
  readonly label: string;
  cause(router: Router, daemon: Daemon): unknown;
}

const FAULTS: readonly Fault[] = [
  {
    label: 'link unpinned',
    cause: ({ lan }, { pinDir }) => rmSync(new Owner(pinDir).linkPath(lan.ifindex, 'xdp')),
  },
  {
    label: 'queue down',
    cause: ({ ns, wan }) => ns.ip(`link set ${macvlanNameFor(wan.ifindex)} down`),
  },
  {
    label: 'queue deleted',
    cause: ({ ns, wan }) => ns.ip(`link del ${macvlanNameFor(wan.ifindex)}`),
  },
  {
    label: 'relay broken',
    cause: ({ ns, wan }) => ns.tc(`qdisc del dev ${relayNameFor(wan.ifindex)} clsact`),
  },
];

export const repairs: Benchmark = {
  name: 'repairs',
  title: 'time from a fault until the metrics count its repair, under traffic',
  run: (terminal) =>
    withLab(async (lab) => {
      const { client, server, router } = routed(lab);
      const daemon = await Daemon.start(router.ns, { ports: PORTS });
      const stream = new Stream(client, server, 18);
      const count = (): Promise<number> => daemon.metric('ntptc_port_repairs_total');
      const contenders = FAULTS.map((fault) => ({
        label: fault.label,
        async measure(): Promise<number> {
          await stream.flowing();
          const [before, startMs] = [await count(), performance.now()];
          fault.cause(router, daemon);
          await waitFor('the repair', async () => (await count()) > before);
          return performance.now() - startMs;
        },
      }));
      const results = [...(await interleave(contenders, ROUNDS, terminal))];
      await stream.flowing();
      const { sent, lost, uncorrected } = await stream.stop();

      const rows = results.map(([label, ms]) => [label, withSpread(ms, (it) => it.toFixed(0))]);
      terminal.print(formatTable([[`${ROUNDS} rounds`, 'repair ms'], ...rows]));
      const faults = FAULTS.length * ROUNDS;
      terminal.print(`${faults} faults: ${sent} sent, ${lost} lost, ${uncorrected} uncorrected`);
      // The faults themselves cost packets, as a deleted IFB does, so a loss is only reported.
      return [];
    }),
};
