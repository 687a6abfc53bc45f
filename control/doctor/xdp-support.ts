import { words } from '../bpf/map.js';
import { askKernel, attributesOf, NETLINK_GENERIC } from '../kernel/sys/netlink.js';
import { netdevFamily } from '../kernel/sys/xdp.js';

const NETDEV = { get: 1, ifindex: 1, xdpFeatures: 3 };
const NETDEV_XDP_ACT_BASIC = 1;
const GENL_HEADER_BYTES = 4;

/**
 * Whether each ifindex has native XDP, by its driver's own account: attaching to find out would
 * reset some cards. Empty before Linux 6.3.
 */
export function nativeXdpSupport(): Map<number, boolean> {
  const { type } = netdevFamily();
  if (type === undefined) return new Map();
  const request = { protocol: NETLINK_GENERIC, type, dump: true, payload: [words(NETDEV.get)] };
  return new Map(
    askKernel(request).map((reply) => {
      const attributes = attributesOf(reply.subarray(GENL_HEADER_BYTES));
      const read = (key: number): number => attributes.get(key)?.readUInt32LE() ?? 0;
      return [read(NETDEV.ifindex), (read(NETDEV.xdpFeatures) & NETDEV_XDP_ACT_BASIC) !== 0];
    }),
  );
}
