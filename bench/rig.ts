import { join } from 'node:path';
import { createLink } from '../control/bpf/links.js';
import { BpfObject } from '../control/bpf/object.js';
import type { PortMode } from '../control/settings.js';
import { builtFile, Daemon, type Device, type Lab, type Router } from '../lab/index.js';

const LAN_ID = 7;
const WAN_ID = 11;
/** What a router started by `startClock` adds to the Path ID. */
export const PATH_ID = LAN_ID + WAN_ID;

export async function startClock(
  router: Router<Device>,
  mode: PortMode,
  queue?: { device: string },
): Promise<Daemon> {
  const ports = { lan0: { id: LAN_ID, mode }, wan0: { id: WAN_ID, mode, queue } };
  return Daemon.start(router.ns, { ports });
}

/** Loads bench/NAME.bpf.c for as long as the lab is open. */
export function loadObject(lab: Lab, name: string): BpfObject {
  return lab.own(BpfObject.open(builtFile(`bench/${name}.bpf.o`))).load();
}

export function attachXdp({ ns, ifindex }: Device, programFd: number): void {
  const pin = join(ns.lab.bpffs, `xdp-${ifindex}`);
  ns.enter(() => createLink(pin, ifindex, 'xdp', programFd));
}
