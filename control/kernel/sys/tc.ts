// What the netlink messages for qdiscs and filters share. ntptc does not use `tc -json`: it prints
// invalid JSON for several kinds that routers have, and one of them would spoil the whole listing.
import { words } from '../../bpf/map.js';
import { askKernel, NETLINK_ROUTE } from './netlink.js';

export const TCMSG_BYTES = 20;
export const PARENT = {
  root: 0xffffffff,
  hooks: 0xfffffff1,
  ingress: 0xfffffff2,
  egress: 0xfffffff3,
};
export const TCA = { kind: 1, options: 2, stats: 3, chain: 11 };

/** Classic BPF of one instruction, return -1: a filter that matches all, on any kernel that runs ntptc. */
export const MATCH_ALL = "bpf bytecode '1,6 0 0 4294967295'";

export function dump(type: number, ifindex: number, parent: number): Buffer[] {
  const payload = [words(0, ifindex, 0, parent, 0)];
  return askKernel({ protocol: NETLINK_ROUTE, type, dump: true, payload });
}
