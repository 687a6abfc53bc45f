import { join } from 'node:path';
import { createLink } from '../../control/bpf/links.js';
import { words } from '../../control/bpf/map.js';
import { BpfObject } from '../../control/bpf/object.js';
import type { PortMode } from '../../control/settings.js';
import { builtFile, Daemon, type Device, type Resources, type Router } from '../../lab/index.js';

const LAN_ID = 7;
const WAN_ID = 11;
/** What a router started by `startClock` adds to the Path ID. */
export const PATH_ID = LAN_ID + WAN_ID;

export async function startClock(
  router: Router<Device>,
  mode: PortMode,
  queue?: { device: string },
  globals: object = {},
  ntptc?: string,
): Promise<Daemon> {
  const ports = { lan0: { id: LAN_ID, mode }, wan0: { id: WAN_ID, mode, queue } };
  return Daemon.start(router.ns, { ...globals, ports }, { ntptc });
}

/** Loads bench/programs/NAME.bpf.c for as long as the lab is open. */
export function loadObject(lab: Resources, name: string): BpfObject {
  return lab.own(BpfObject.open(builtFile(`bench/programs/${name}.bpf.o`))).load();
}

/** Gives the program of a forwarder that may redirect to either port. */
export function loadBareForwarder({ ns, lan, wan }: Router): number {
  const object = loadObject(ns.lab, 'bare-forwarder');
  for (const key of [words(lan.ifindex), words(wan.ifindex)]) {
    ns.enter(() => object.map('egress_ports').set(key, key));
  }
  return object.program('bare_forward');
}

export function attachXdp({ ns, ifindex }: Device, programFd: number): void {
  const pin = join(ns.lab.bpffs, `xdp-${ifindex}`);
  ns.enter(() => createLink(pin, ifindex, 'xdp', programFd));
}

/** The cheapest qdisc there is, and long enough to drop nothing. */
export function addFifo({ ns, name }: Pick<Device, 'ns' | 'name'>): void {
  ns.tc(`qdisc add dev ${name} root pfifo limit 100000`);
}

export const MACHINE_WIDE_OFF = { measureUncounted: false, kernelTimestamps: false };

export async function configure(daemon: Daemon, config: object): Promise<void> {
  const { status, text } = await daemon.request('PUT', '/v1/config', { version: 1, ...config });
  if (status !== 200) throw new Error(`ntptc refused its configuration: ${text}`);
}

/** Runs one measurement. */
export type Turn = <Result>(measure: () => Promise<Result>) => Promise<Result>;

/**
 * The tracepoint and the receive timestamps cost every namespace, and so every other contender.
 * Switches them off, and returns the turn during which the daemon has its own settings again.
 */
export async function takeTurns(daemon: Daemon | undefined): Promise<Turn> {
  if (!daemon) return (measure) => measure();
  const own = JSON.parse((await daemon.get('/v1/config')).text) as object;
  const off = { ...own, ...MACHINE_WIDE_OFF };
  await configure(daemon, off);
  return async (measure) => {
    await configure(daemon, own);
    const result = await measure();
    await configure(daemon, off);
    return result;
  };
}
