import type { Lab } from '../lab.js';
import { behindModem, MODEM_BITS_PER_SECOND } from '../network/modem.js';
import type { Terminal } from '../report/terminal.js';
import { TcpLoad } from '../load/tcp-load.js';
import type { Host, Topology } from '../network/topology.js';
import type { Setup, Undo } from './setups.js';

/** How much longer than a measurement the load may last. */
const SPARE_SECONDS = 30;

/** The demo's network. It announces each change as a numbered step. */
export class Stage {
  readonly topology: Topology<Host>;
  private steps = 0;
  private load: TcpLoad | undefined;
  private undo: Undo | undefined;

  constructor(
    lab: Lab,
    readonly terminal: Terminal,
    private readonly seconds: number,
  ) {
    const megabits = MODEM_BITS_PER_SECOND.up / 1e6;
    this.step(`Building namespaces: client ── router ── modem ──(${megabits} Mbit/s)── server`);
    this.topology = buildNetwork(lab);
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

function buildNetwork(lab: Lab): Topology<Host> {
  try {
    return behindModem(lab);
  } catch (cause) {
    const needs =
      'iproute2, veth, bridge, htb, CAP_NET_ADMIN and CAP_SYS_ADMIN (in a container: --privileged)';
    throw new Error(`${(cause as Error).message}\nThe demo needs ${needs}.`, { cause });
  }
}
