import { setTimeout as sleep } from 'node:timers/promises';
import { words } from '../control/bpf/map.js';
import { routed, setOffloads, withLab, type Daemon, type Lab, type Router } from '../lab/index.js';
import { formatCount, formatTable } from '../lab/report/format.js';
import { interleave, pairedRatio, total, withSpread } from './benchmark.js';
import type { Benchmark, Contender, Target } from './benchmark.js';
import { floodSource, type Flood } from './flood.js';
import { attachXdp, loadObject, PATH_ID, startClock } from './rig.js';
import { attachSink, type Arrivals } from './sink.js';

/** Many short rounds, so that those compared lie close together in time. */
const ROUNDS = 25;
const PACKETS = 200_000;
/** Time for packets that were left to ksoftirqd to arrive. */
const SETTLE_MS = 20;

const KERNEL = 'kernel forwarding';
const BARE_XDP = 'bare XDP forwarder';
const MODES = ['xdp-forward', 'xdp', 'tc'] as const;
const FORWARDERS = [KERNEL, BARE_XDP, ...MODES] as const;

interface Round extends Flood, Arrivals {
  /** The packets that the daemon reports as corrected. */
  readonly counted: number;
}

function attachBareForwarder({ ns, lan, wan }: Router): void {
  const object = loadObject(ns.lab, 'bare-forwarder');
  for (const port of [lan, wan]) {
    ns.enter(() => object.map('egress_ports').set(words(port.ifindex), words(port.ifindex)));
    attachXdp(port, object.program('bare_forward'));
  }
}

async function prepare(lab: Lab, label: (typeof FORWARDERS)[number]): Promise<Contender<Round>> {
  const { client, server, router } = routed(lab);
  setOffloads(client, { gro: true });
  const flood = floodSource(client, router.lan, server);
  const takeArrivals = attachSink(server, PATH_ID);
  let daemon: Daemon | undefined;
  if (label === BARE_XDP) attachBareForwarder(router);
  else if (label !== KERNEL) daemon = await startClock(router, label);
  const counter = async (): Promise<number> => (await daemon?.packets(router.wan.name)) ?? 0;
  return {
    label,
    async measure() {
      const before = await counter();
      await sleep(SETTLE_MS);
      const sending = flood(PACKETS);
      await sleep(SETTLE_MS);
      return { ...sending, ...takeArrivals(), counted: (await counter()) - before };
    },
  };
}

function intact({ untouched, corrected }: Round): number {
  return untouched + corrected;
}

function megapacketsPerSecond(round: Round): number {
  return intact(round) / round.seconds / 1e6;
}

export const rate: Benchmark = {
  name: 'rate',
  title: 'NTP packets forwarded, with source, router and checking sink all on one core',
  run: (terminal) =>
    withLab(async (lab) => {
      const contenders = [];
      for (const label of FORWARDERS) contenders.push(await prepare(lab, label));
      const results = await interleave(contenders, ROUNDS, terminal);

      const roundsOf = (label: string): Round[] => results.get(label) ?? [];
      const ratesOf = (label: string): number[] => roundsOf(label).map(megapacketsPerSecond);
      const ratio = (label: string, yardstick: string): string =>
        `${pairedRatio(ratesOf(label), ratesOf(yardstick)).toFixed(2)}×`;
      const rows = FORWARDERS.map((label) => [
        label,
        withSpread(ratesOf(label), (value) => value.toFixed(2)),
        ratio(label, KERNEL),
        ratio(label, BARE_XDP),
        formatCount(total(roundsOf(label), (round) => round.corrected)),
        formatCount(total(roundsOf(label), (round) => round.sent - intact(round))),
      ]);
      const heading = `${ROUNDS} rounds of ${formatCount(PACKETS)}`;
      const columns = ['Mpps', 'of kernel', 'of bare XDP', 'corrected', 'lost or damaged'];
      terminal.print(formatTable([[heading, ...columns], ...rows]));
      return MODES.map((mode) => target(mode, roundsOf(mode)));
    }),
};

function target(mode: string, rounds: readonly Round[]): Target {
  return {
    claim: `${mode}: every packet arrives corrected, and the daemon counts each`,
    met: rounds.every(({ sent, corrected, counted }) => corrected === sent && counted === sent),
  };
}
