// Runs a released build under traffic. Programs and maps are known here by their kernel IDs alone,
// so either build may name them freely.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeAll, expect } from 'vitest';
import { BASELINE_BUILD_TIMEOUT_MS, buildBaseline, RELEASES } from '../../lab/ntptc/baseline.js';
import { programsOf } from '../../lab/ntptc/programs.js';
import { prefersTcx } from '../../control/bpf/links.js';
import { runCommand } from '../../lab/command.js';
import { Daemon, Lab, waitFor, type Namespace } from '../../lab/index.js';
import { PATIENCE_MS, SLOWDOWN } from '../../lab/wait.js';
import { keepTimestampsOn } from '../network/support/station.js';
import { LaneRouter, type Lane, type Outcome, type Result } from './lanes.js';

export const TEST_TIMEOUT_MS = 120_000 * SLOWDOWN;
const PROBES_A_STAGE = 5;
const PAUSE_MS = 2;

export const lab = new Lab();

export function useReleases() {
  beforeAll(
    async () => void (await Promise.all(Object.values(RELEASES).map(buildBaseline))),
    BASELINE_BUILD_TIMEOUT_MS,
  );
  afterEach(() => lab.close());
}

export interface Span {
  readonly startMs: number;
  readonly endMs: number;
}

type Probe = Span & Result;

/** Probes every lane without a break, until it is stopped or a probe throws. */
export class Traffic {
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

export function programsHeldBy(daemon: Daemon): Program[] {
  const idIn = (fdinfo: string) =>
    Number(/prog_id:\s*(\d+)/.exec(readFileSync(fdinfo, 'utf8'))![1]);
  const ids = programsOf(daemon).map(idIn);
  return listed('prog').filter(({ id }) => ids.includes(id));
}

/** The kernel frees a program or map, in the background, once nothing holds or runs it. */
export async function expectFreed(kind: 'prog' | 'map', ids: readonly number[]): Promise<void> {
  expect(ids).not.toEqual([]);
  const left = () => listed(kind).filter(({ id }) => ids.includes(id));
  await expect.poll(left, { timeout: PATIENCE_MS }).toEqual([]);
}

/** All that ntptc could have changed, as iproute2 tells it. */
export function snapshot(ns: Namespace) {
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
export async function runReleased(version: string) {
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
