import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, vi } from 'vitest';
import { kernelHasTcx, tcxPrograms } from '../../../control/bpf/links.js';
import type { Clock } from '../../../control/clock.js';
import { resolveConfig } from '../../../control/config/resolve.js';
import { openClock } from '../../../control/kernel/index.js';
import { relayNameFor } from '../../../control/kernel/parts/queue.js';
import { packageRoot } from '../../../control/package-root.js';
import { Lab, measureOneWay, routed } from '../../../lab/index.js';

export const FOREIGN_OBJECT = join(packageRoot, 'dist/test/control/kernel/foreign.bpf.o');
export const PLAIN = { lan0: { id: 7 }, wan0: { id: 11 } };
export const QUEUED = { ...PLAIN, wan0: { id: 11, queue: { rate: '20mbit' } } };

export function settingsFor(ports, config = {}) {
  return resolveConfig({ version: 1, ports, ...config }).settings;
}

/** A client, a router and a server, with this process in the router. */
export class Rig {
  readonly lab = new Lab();
  readonly net = routed(this.lab);
  readonly ns = this.net.router.ns;
  readonly pinDir = join(this.lab.bpffs, 'ntptc');
  readonly logged: string[] = [];
  private readonly clocks: Clock[] = [];

  constructor() {
    this.ns.stay();
  }

  async open(pinDir = this.pinDir) {
    const record = (line) => void this.logged.push(line);
    const clock = await openClock({ pinDir, log: { info: record, warn: record } });
    this.clocks.push(clock);
    return clock;
  }

  async start(ports) {
    const clock = await this.open();
    await clock.apply(settingsFor(ports));
    return clock;
  }

  async close() {
    for (const clock of this.clocks) await clock.close({ detach: false });
    this.lab.close();
  }

  json(tool, ...args) {
    return JSON.parse(this.ns.run(tool, '-json', ...args));
  }

  /** The IDs of all programs on a device's hooks, however they are attached. */
  programs(name) {
    const [{ ifindex, xdp }] = this.json('ip', 'link', 'show', 'dev', name);
    const at = (side) => [
      ...(kernelHasTcx() ? tcxPrograms(ifindex, side) : []),
      ...this.json('tc', 'filter', 'show', 'dev', name, side).flatMap(
        ({ options }) => options?.prog?.id ?? [],
      ),
    ];
    return { ingress: at('ingress'), egress: at('egress'), xdp: xdp ? [xdp.prog.id] : [] };
  }

  /** The device that sends packets back from wan0's queue. */
  get relay() {
    return relayNameFor(this.net.router.wan.ifindex);
  }

  /** From a single dump, and so safe to ask while devices come and go. */
  deviceNames(): string[] {
    return this.json('ip', 'link').map(({ ifname }) => ifname);
  }

  /**
   * All that ntptc could have changed, as iproute2 tells it. It takes many commands, and fails if a
   * device goes between them: while the daemon deletes devices, wait for `deviceNames` first.
   */
  snapshot() {
    return {
      devices: this.json('ip', 'link').map(({ ifname, mtu }) => ({
        ifname,
        mtu,
        programs: this.programs(ifname),
        filters: ['ingress', 'egress'].map((side) =>
          this.ns.run('tc', 'filter', 'show', 'dev', ifname, side),
        ),
      })),
      qdiscs: this.ns.run('tc', 'qdisc'),
    };
  }

  pins() {
    return readdirSync(this.lab.bpffs, { recursive: true }).filter((it) => /^ntptc/.test(it));
  }

  /** Sends timing packets across. All must arrive, with this Path ID; 0 means uncorrected. */
  async expectPathId(pathId, count = 3) {
    const { samples } = await measureOneWay(this.net.client, this.net.server, { count });
    expect(samples.map((it) => [it.pathId, it.correctionNs > 0])).toEqual(
      Array(count).fill([pathId, pathId !== 0]),
    );
  }
}

export let rig: Rig;

export function useRig() {
  beforeEach(() => void (rig = new Rig()));
  afterEach(() => rig.close());
}

/** Runs a suite with tcx links, where the kernel has them, and again with classic filters. */
export function describeEachTc(suite) {
  describe.each(['default', 'classic'])('with %s TC attachment', (flavour) => {
    beforeEach(() => void vi.stubEnv('NTPTC_TC', flavour));
    afterEach(() => void vi.unstubAllEnvs());
    suite();
  });
}
