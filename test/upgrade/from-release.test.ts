// Programs and maps are known here by their kernel IDs alone, so either build may name them freely.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeAll, expect, it } from 'vitest';
import { BASELINE_BUILD_TIMEOUT_MS, buildBaseline, RELEASES } from '../../bench/baseline.js';
import { programsOf } from '../../bench/run-time.js';
import { prefersTcx } from '../../control/bpf/links.js';
import { openClock } from '../../control/kernel/index.js';
import { median } from '../../host/statistics.js';
import { runCommand } from '../../lab/command.js';
import {
  Daemon,
  Lab,
  measureOneWay,
  NTPTC,
  routed,
  waitFor,
  type Namespace,
} from '../../lab/index.js';
import { PATIENCE_MS, SLOWDOWN } from '../../lab/wait.js';
import { describeEachTc, settingsFor } from '../control/kernel/rig.js';
import { keepTimestampsOn } from '../network/support/station.js';
import { refuseKind } from '../support/missing-kind.js';
import { LaneRouter, type Lane, type Outcome, type Result } from './lanes.js';

const TEST_TIMEOUT_MS = 120_000 * SLOWDOWN;
/** How long the swap of a lane's programs may take, during which its packets can go uncorrected. */
const SWAP_MS = 500 * SLOWDOWN;
const PROBES_A_STAGE = 5;
const PAUSE_MS = 2;

const lab = new Lab();
beforeAll(
  async () => void (await Promise.all(Object.values(RELEASES).map(buildBaseline))),
  BASELINE_BUILD_TIMEOUT_MS,
);
afterEach(() => lab.close());

interface Span {
  readonly startMs: number;
  readonly endMs: number;
}

type Probe = Span & Result;

/** Probes every lane without a break, until it is stopped or a probe throws. */
class Traffic {
  readonly probes = new Map<Lane, Probe[]>();
  private readonly loops: Promise<void>[];
  private running = true;
  private failure: Error | undefined;

  constructor(lanes: readonly Lane[]) {
    this.loops = lanes.map((lane) =>
      this.run(lane).catch((cause) => {
        this.failure ??= new Error(`${lane.name}: ${cause.message}`, { cause });
      }),
    );
    lab.defer(() => (this.running = false));
  }

  private async run(lane: Lane): Promise<void> {
    const probes: Probe[] = [];
    this.probes.set(lane, probes);
    while (this.running) {
      const startMs = performance.now();
      const result = await lane.probe();
      probes.push({ ...result, startMs, endMs: performance.now() });
      await sleep(PAUSE_MS);
    }
  }

  /** Waits for some more probes in every lane. A lost packet takes PATIENCE_MS to fail its probe. */
  async flowing(): Promise<void> {
    const goals = [...this.probes.values()].map((it) => [it, it.length + PROBES_A_STAGE] as const);
    const reached = () => {
      if (this.failure) throw this.failure;
      return goals.every(([probes, goal]) => probes.length >= goal);
    };
    await waitFor('traffic in every lane', reached, 2 * PATIENCE_MS);
  }

  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.loops);
    if (this.failure) throw this.failure;
  }

  /** The outcomes of the probes that `port` counts. */
  outcomesAt(port: string): Outcome[] {
    const probes = [...this.probes].flatMap(([lane, all]) => (lane.countedAt === port ? all : []));
    return probes.map(({ outcome }) => outcome);
  }
}

interface Program {
  readonly id: number;
  readonly type: string;
  readonly map_ids?: number[];
}

const listed = (kind: 'prog' | 'map'): Program[] =>
  JSON.parse(runCommand('bpftool', ['--json', kind, 'show']));

function programsHeldBy(daemon: Daemon): Program[] {
  const idIn = (fdinfo: string) =>
    Number(/prog_id:\s*(\d+)/.exec(readFileSync(fdinfo, 'utf8'))![1]);
  const ids = programsOf(daemon).map(idIn);
  return listed('prog').filter(({ id }) => ids.includes(id));
}

/** The kernel frees a program or map, in the background, once nothing holds or runs it. */
async function expectFreed(kind: 'prog' | 'map', ids: readonly number[]): Promise<void> {
  expect(ids).not.toEqual([]);
  const left = () => listed(kind).filter(({ id }) => ids.includes(id));
  await expect.poll(left, { timeout: PATIENCE_MS }).toEqual([]);
}

/** All that ntptc could have changed, as iproute2 tells it. */
function snapshot(ns: Namespace) {
  const devices = JSON.parse(ns.run('ip', '-json', 'link')).map(({ ifname, mtu, xdp }) => ({
    ifname,
    mtu,
    xdp,
  }));
  const showFilters = devices.flatMap(({ ifname }) =>
    ['ingress', 'egress'].map((side) => `filter show dev ${ifname} ${side}`),
  );
  return { devices, qdiscs: ns.run('tc', 'qdisc'), filters: ns.tc(...showFilters) };
}

/** Starts the released build on a router with every kind of port, and traffic through them all. */
async function runReleased(version: string) {
  const router = new LaneRouter(lab);
  const { ns, ports, lanes } = router;
  await keepTimestampsOn(ns);
  const pins = () => readdirSync(lab.bpffs, { recursive: true });
  const untouched = { kernel: snapshot(ns), pins: pins() };

  const daemon = await Daemon.start(
    ns,
    { ports },
    { ntptc: await buildBaseline(RELEASES[version]) },
  );
  const oldPrograms = programsHeldBy(daemon);
  expect(oldPrograms.map(({ type }) => type)).toContain('tracing');
  const filters = Object.keys(ports)
    .map((name) => ns.tc(`filter show dev ${name} ingress`))
    .join();
  expect(/\bdirect-action\b/.test(filters), `classic filters in ${filters}`).toBe(!prefersTcx());
  const traffic = new Traffic(lanes);
  await traffic.flowing();

  const expectNothingLeft = async (programs: readonly Program[]) => {
    expect({ kernel: snapshot(ns), pins: pins() }).toEqual(untouched);
    await expectFreed(
      'prog',
      programs.map(({ id }) => id),
    );
    await expectFreed(
      'map',
      programs.flatMap(({ map_ids = [] }) => map_ids),
    );
    for (const lane of lanes) expect((await lane.probe()).outcome, lane.name).toBe('untouched');
  };
  return { daemon, traffic, oldPrograms, expectNothingLeft };
}

/** Only probes that met the swap, a moment of the new daemon's start, may have missed out. */
function expectCorrectedButForSwap(traffic: Traffic, start: Span): void {
  for (const [{ name }, probes] of traffic.probes) {
    // An interleaved exchange rests on the one before it, so it feels the swap one probe later.
    const missed = probes.flatMap((probe, at) =>
      probe.outcome === 'corrected' ? [] : [{ ...probe, sinceMs: probes[at - 1]?.startMs ?? 0 }],
    );
    const isOutside = (it) => it.endMs < start.startMs || it.sinceMs > start.endMs;
    const [outside, inside] = [missed.filter(isOutside), missed.filter((it) => !isOutside(it))];
    // Without tcx the tracepoint notes a role's requests, and some kernels skip it now and then.
    const allowed = name.startsWith('roles') && !prefersTcx() ? probes.length / 10 : 0;
    expect(outside.length, `${name}: ${JSON.stringify(outside)}`).toBeLessThanOrEqual(allowed);
    const gapMs = (inside.at(-1)?.sinceMs ?? 0) - (inside[0]?.endMs ?? 0);
    expect(gapMs, name).toBeLessThan(SWAP_MS);
  }
}

/** The queues and the tracepoint work with the new programs and their maps. */
function expectQueuesCounted(traffic: Traffic, sinceMs: number): void {
  for (const [{ name, minWaitNs }, probes] of traffic.probes) {
    if (minWaitNs === undefined) continue;
    const later = probes.filter(({ startMs }) => startMs > sinceMs);
    expect(median(later.map((it) => it.correctionNs)), name).toBeGreaterThan(minWaitNs);
  }
}

async function expectAllCounted(traffic: Traffic, daemon: Daemon): Promise<void> {
  for (const { countedAt: port, lowerPort } of traffic.probes.keys()) {
    const corrected = traffic.outcomesAt(port).filter((outcome) => outcome !== 'untouched');
    const below = lowerPort ? await daemon.packets(lowerPort) : 0;
    expect(below, 'counted below during the swap').toBeLessThanOrEqual(corrected.length / 10);
    expect((await daemon.packets(port)) + below, port).toBe(corrected.length);
  }
}

describeEachTc(() => {
  it.each(Object.keys(RELEASES))(
    "today's build takes over from %s under traffic, and detaches all",
    async (version) => {
      const { daemon, traffic, oldPrograms, expectNothingLeft } = await runReleased(version);
      await daemon.stop();
      await traffic.flowing();
      const portClsacts = () => daemon.ns.run('tc', 'qdisc').match(/clsact \S+ dev (?!ntptc)\S+/g);
      const clsactsBefore = portClsacts();

      daemon.ntptc = NTPTC;
      const startMs = performance.now();
      await daemon.start();
      const endMs = performance.now();
      await traffic.flowing();
      await expectFreed(
        'prog',
        oldPrograms.map(({ id }) => id),
      );
      await traffic.flowing();
      await traffic.stop();

      // Deleting one drops packets, though too few for the probes to be sure to meet it.
      expect(portClsacts() ?? []).toEqual(expect.arrayContaining(clsactsBefore ?? []));
      expectCorrectedButForSwap(traffic, { startMs, endMs });
      expectQueuesCounted(traffic, endMs);
      await expectAllCounted(traffic, daemon);

      const newPrograms = programsHeldBy(daemon);
      await daemon.stop();
      daemon.detach();
      await expectNothingLeft([...oldPrograms, ...newPrograms]);
    },
    TEST_TIMEOUT_MS,
  );

  it.each(Object.keys(RELEASES))(
    "today's detach removes all that %s left",
    async (version) => {
      const { daemon, traffic, oldPrograms, expectNothingLeft } = await runReleased(version);
      await traffic.stop();
      await daemon.stop();

      daemon.ntptc = NTPTC;
      daemon.detach();

      await expectNothingLeft(oldPrograms);
    },
    TEST_TIMEOUT_MS,
  );
});

it(
  'leaves the released build and its queue as they are on a kernel without macvlan',
  async () => {
    const { router, client, server } = routed(lab);
    router.ns.stay();
    const ports = { lan0: {}, wan0: { queue: { rate: '20mbit' } } };
    const ntptc = await buildBaseline(RELEASES['0.2']);
    const daemon = await Daemon.start(router.ns, { hold: false, ports }, { ntptc });
    await daemon.stop();
    const before = snapshot(router.ns);
    refuseKind('macvlan');
    const clock = await openClock({ pinDir: daemon.pinDir, log: { info() {}, warn() {} } });

    const upgrade = clock.apply(settingsFor(ports), { partial: true });

    await expect(upgrade).rejects.toThrow(/needs a macvlan .* install the macvlan module/);
    await clock.close({ detach: false });
    expect(snapshot(router.ns)).toEqual(before);
    const { samples } = await measureOneWay(client, server, { count: 3 });
    expect(samples.map(({ correctionNs }) => correctionNs > 0)).toEqual([true, true, true]);
  },
  TEST_TIMEOUT_MS,
);
