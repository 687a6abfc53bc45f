import { words } from '../../control/bpf/map.js';
import { withLab } from '../../lab/index.js';
import { formatTable } from '../../host/format.js';
import type { Terminal } from '../../lab/report/terminal.js';
import { correctionField, filler, ntp } from '../../lab/packets/ntp-packets.js';
import { frame, IP_PROTOCOL } from '../../lab/packets/packets.js';
import { faults, interleave, pairedExcess, tenths, withSpread } from '../harness/benchmark.js';
import type { Benchmark } from '../harness/benchmark.js';
import { HooksRig } from './hooks-rig.js';
import { repeatNs, type Kind } from '../harness/repeat.js';

const ROUNDS = 41;
const OTHER_REPEATS = 50_000;
const CORRECTION_REPEATS = 20_000;

const OTHER_TRAFFIC = ([4, 6] as const).flatMap((ip) =>
  (['tcp', 'udp'] as const).map((name) => ({
    label: `IPv${ip} ${name.toUpperCase()}`,
    packet: frame(filler(64), { ip, protocol: IP_PROTOCOL[name], destinationPort: 443 }),
  })),
);

/** Gives each run's times, in the order of the runs. */
async function timeRuns(runs: readonly (() => number)[], terminal: Terminal): Promise<number[][]> {
  const contenders = runs.map((run, at) => ({
    label: String(at),
    measure: () => Promise.resolve(run()),
  }));
  return [...(await interleave(contenders, ROUNDS, terminal)).values()];
}

async function otherTraffic(rig: HooksRig, terminal: Terminal): Promise<void> {
  const { ns, lan } = rig.topology.router;
  const rows = [
    ['other traffic, ns', 'empty program', ...OTHER_TRAFFIC.map((it) => `${it.label} adds`)],
  ];
  rig.configure('tc');
  for (const hook of ['tc_ingress', 'tc_egress', 'xdp_ingress'] as const) {
    const kind = hook === 'xdp_ingress' ? 'xdp' : 'tc';
    const run = (program: number, packet: Buffer) => () =>
      ns.enter(() => repeatNs(kind, program, packet, lan.ifindex, OTHER_REPEATS));
    const [emptyNs = [], ...timesNs] = await timeRuns(
      [
        run(rig.yardsticks.program(`${kind}_empty`), frame(filler(64))),
        ...OTHER_TRAFFIC.map(({ packet }) => run(rig.datapath.program(hook), packet)),
      ],
      terminal,
    );
    const excessesNs = timesNs.map((times) => pairedExcess(times, emptyNs));
    const cells = excessesNs.map((excess) => withSpread(excess, tenths));
    rows.push([hook, withSpread(emptyNs, tenths), ...cells]);
  }
  terminal.print(formatTable(rows));
}

async function corrections(rig: HooksRig, terminal: Terminal): Promise<string[]> {
  const { client, server, router } = rig.topology;
  const { datapath, yardsticks } = rig;
  const addresses = { source: client.ipv4, destination: server.ipv4 };
  const packet = frame(ntp(correctionField()), { ...addresses, destinationMac: router.lan.mac });
  const tc = [datapath.program('tc_ingress'), datapath.program('tc_egress')];
  const xdp = [datapath.program('xdp_ingress'), rig.xdpEgress];
  const pairs: [label: string, kind: Kind, harness: string, subjects: number[]][] = [
    ['tc', 'tc', 'tc_pair', tc],
    ["tc, from the kernel's timestamp", 'tc', 'tc_stamped_pair', tc],
    ['xdp-forward', 'xdp', 'xdp_pair', xdp],
  ];
  const rows = [['one correction, ns', 'harness', 'yardstick', 'ntptc', 'over the yardstick']];
  const miscounts: string[] = [];
  for (const [label, kind, harness, subjects] of pairs) {
    rig.configure(kind === 'tc' ? 'tc' : 'xdp-forward');
    const run = (name: string, programs: readonly number[]) => () => {
      programs.forEach((fd, at) => yardsticks.map(`${kind}_subjects`).set(words(at), words(fd)));
      return router.ns.enter(() =>
        repeatNs(kind, yardsticks.program(name), packet, router.lan.ifindex, CORRECTION_REPEATS),
      );
    };
    const empty = yardsticks.program(`${kind}_empty`);
    const clockTwice = yardsticks.program(`${kind}_clock_twice`);
    const before = rig.corrected();
    const [harnessNs = [], yardstickNs = [], ntptcNs = []] = await timeRuns(
      [
        run(`${kind}_pair`, [empty, empty]),
        run(`${kind}_pair`, [kind === 'xdp' ? rig.bareForwarder : empty, clockTwice]),
        run(harness, subjects),
      ],
      terminal,
    );
    const excessNs = pairedExcess(ntptcNs, yardstickNs);
    const net = [yardstickNs, ntptcNs].map((times) => pairedExcess(times, harnessNs));
    rows.push([label, ...[harnessNs, ...net, excessNs].map((times) => withSpread(times, tenths))]);
    const uncounted = ROUNDS * CORRECTION_REPEATS - (rig.corrected() - before);
    miscounts.push(...faults(label, { 'repeats not counted as corrected': uncounted }));
  }
  terminal.print(`\n${formatTable(rows)}`);
  terminal.print('The yardstick is two clock reads, and for xdp-forward a bare forwarder as well.');
  return miscounts;
}

export const hooks: Benchmark = {
  name: 'hooks',
  title: `CPU time of the programs alone, through BPF_PROG_TEST_RUN, in ${ROUNDS} rounds`,
  run: (terminal) =>
    withLab(async (lab) => {
      const rig = new HooksRig(lab);
      await otherTraffic(rig, terminal);
      return corrections(rig, terminal);
    }),
};
