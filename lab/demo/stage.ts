import type { Lab } from '../lab.js';
import { acrossLine, FAR_PATH, hasFarPath } from '../network/far-path.js';
import { behindModem, MODEM_BITS_PER_SECOND } from '../network/modem.js';
import type { Terminal } from '../report/terminal.js';
import { TcpLoad } from '../load/tcp-load.js';
import type { Host, Topology } from '../network/topology.js';
import type { Setup, Undo } from './setups.js';

/** How much longer than a measurement the load may last. */
const SPARE_SECONDS = 30;
/** How long the network may stand beyond its four measurements, which is mostly to fetch chrony. */
const FETCH_SECONDS = 1800;

/** The demo's network. It announces each change as a numbered step. */
export class Stage {
  private steps = 0;
  private load: TcpLoad | undefined;
  private undo: Undo | undefined;

  private constructor(
    readonly topology: Topology<Host>,
    readonly terminal: Terminal,
    private readonly seconds: number,
  ) {}

  static async build(lab: Lab, terminal: Terminal, seconds: number): Promise<Stage> {
    const isFar = hasFarPath();
    const stage = new Stage(await buildNetwork(lab, isFar, seconds), terminal, seconds);
    const line = `${MODEM_BITS_PER_SECOND.up / 1e6} Mbit/s${isFar ? `, ${FAR_PATH.delayUs / 1000} ms` : ''}`;
    stage.step(`Built namespaces: client ── router ── modem ──(${line})── server`);
    return stage;
  }

  step(text: string): void {
    this.terminal.print(`[${++this.steps}] ${text}`);
  }

  /** Replaces the router's set-up. The upload starts anew, so that no old queue is left standing. */
  async setUp({ description, apply }: Setup): Promise<void> {
    this.step(`Uploading with TCP, ${description}`);
    this.load?.close();
    await this.undo?.();
    this.undo = await apply(this.topology.router);
    this.load = await TcpLoad.start(this.topology, 'up', this.seconds + SPARE_SECONDS);
  }
}

async function buildNetwork(lab: Lab, isFar: boolean, seconds: number): Promise<Topology<Host>> {
  try {
    return isFar ? await acrossLine(lab, FAR_PATH, FETCH_SECONDS + 4 * seconds) : behindModem(lab);
  } catch (cause) {
    const needs =
      'iproute2, veth, bridge, htb, CAP_NET_ADMIN and CAP_SYS_ADMIN (in a container: --privileged)';
    throw new Error(`${(cause as Error).message}\nThe demo needs ${needs}.`, { cause });
  }
}
