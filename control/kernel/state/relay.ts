// A relay takes a port's traffic to the IFB of its queue and back, so that the port itself needs no
// clsact qdisc. It is an IFB that never transmits, since a filter takes each packet first:
//
//   clsact egress   redirects to the queue. A packet that comes back from there is marked to skip
//                   one action, so it passes
//   root htb        redirects to the port. It has no classes, and is there only for this filter
import { type Device, isUpNow } from '../sys/devices.js';
import { readFilters } from '../sys/filters.js';

const PREFIX = 'ntptc-r';

/** In hexadecimal any ifindex fits the kernel's 15 characters. */
export const relayNameFor = (portIfindex: number): string => PREFIX + portIfindex.toString(16);
export const portOfRelay = ({ ifname }: Device): number =>
  parseInt(ifname.slice(PREFIX.length), 16);

function targetOf(ifindex: number, place: 'egress' | 'root'): number | undefined {
  const actions = readFilters(ifindex, place).flatMap((filter) => filter.actions);
  return actions.find(({ mirred }) => mirred?.takesPacket)?.mirred?.ifindex || undefined;
}

/** Asks the kernel afresh where a relay sends packets. Undefined unless it is whole. */
export function readRelay(ifindex: number): { queue: number; port: number } | undefined {
  const [queue, port] = [targetOf(ifindex, 'egress'), targetOf(ifindex, 'root')];
  return queue && port && isUpNow(ifindex) ? { queue, port } : undefined;
}
