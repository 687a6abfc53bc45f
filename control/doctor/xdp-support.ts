import { failedWith } from '../bpf/libbpf.js';
import { askKernel, attribute, attributesOf, NETLINK_GENERIC, words } from '../kernel/netlink.js';

const CONTROLLER = { family: 16, getFamily: 3, id: 1, name: 2 };
const DEVICE = { get: 1, ifindex: 1, xdpFeatures: 3 };
const NETDEV_XDP_ACT_BASIC = 1;

function ask(type: number, payload: Buffer[], dump = false): Map<number, Buffer>[] {
  const replies = askKernel({ protocol: NETLINK_GENERIC, type, dump, payload });
  return replies.map((reply) => attributesOf(reply.subarray(4)));
}

/**
 * Whether each ifindex has native XDP, by its driver's own account: attaching to find out would
 * reset some cards. Empty before Linux 6.3.
 */
export function nativeXdpSupport(): Map<number, boolean> {
  try {
    const name = attribute(CONTROLLER.name, Buffer.from('netdev\0'));
    const [family] = ask(CONTROLLER.family, [words(CONTROLLER.getFamily), name]);
    const devices = ask(family?.get(CONTROLLER.id)?.readUInt16LE() ?? 0, [words(DEVICE.get)], true);
    return new Map(
      devices.map((device) => [
        device.get(DEVICE.ifindex)?.readUInt32LE() ?? 0,
        Boolean((device.get(DEVICE.xdpFeatures)?.readUInt32LE() ?? 0) & NETDEV_XDP_ACT_BASIC),
      ]),
    );
  } catch (error) {
    if (failedWith(error, 'ENOENT')) return new Map();
    throw error;
  }
}
