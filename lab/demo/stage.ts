import { BOTTLENECK_BITS_PER_SECOND, shapeOnIfb, shapePort } from '../bottleneck.js';
import { startCrossTraffic } from '../cross-traffic.js';
import type { Lab } from '../lab.js';
import type { Terminal } from '../report/terminal.js';
import { startBothRoles } from '../stock/index.js';
import { routed, type Topology } from '../topology.js';

const QUEUE_MS = 50;
/** Covers the time between the measurements. */
const SPARE_MS = 60_000;

/** The demo's network. It announces each change as a numbered step. */
export class Stage {
  readonly topology: Topology;
  private steps = 0;

  constructor(
    lab: Lab,
    readonly terminal: Terminal,
  ) {
    const megabits = BOTTLENECK_BITS_PER_SECOND / 1e6;
    this.step(`Building namespaces: client ── router ──(${megabits} Mbit/s)── server`);
    this.topology = buildNetwork(lab);
    shapePort(this.topology.router.wan);
  }

  step(text: string): void {
    this.terminal.print(`[${++this.steps}] ${text}`);
  }

  async congest(seconds: number): Promise<void> {
    this.step(`Congesting the way to the server with bursts that queue ${QUEUE_MS} ms`);
    const { client, server } = this.topology;
    const durationMs = seconds * 1000 + SPARE_MS;
    await startCrossTraffic(client, server, { queueMs: QUEUE_MS, durationMs });
  }

  /** The same shaper moves to where ntptc can count its queue. */
  async startClock(): Promise<void> {
    this.step('Starting ntptc on the router, with the roles "clients" and "servers"');
    const { router } = this.topology;
    await startBothRoles(router, shapeOnIfb(router.wan));
    router.ns.tc(`qdisc delete dev ${router.wan.name} root`);
  }
}

function buildNetwork(lab: Lab): Topology {
  try {
    return routed(lab);
  } catch (cause) {
    const needs = 'iproute2, veth, CAP_NET_ADMIN and CAP_SYS_ADMIN (in a container: --privileged)';
    throw new Error(`${(cause as Error).message}\nThe demo needs ${needs}.`, { cause });
  }
}
