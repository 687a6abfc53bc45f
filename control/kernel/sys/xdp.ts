import { existsSync, readlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { failedWith } from '../../../ffi/libc.js';
import { XDP_FLAGS_DRV_MODE } from '../../bpf/links.js';
import { words } from '../../bpf/map.js';
import { messageOf } from '../../errors.js';
import { type Device, type Devices, isUp, kindOf, nativeXdpProgramOf } from './devices.js';
import {
  askKernel,
  attribute,
  attributesOf,
  NETLINK_GENERIC,
  NETLINK_ROUTE,
  NetlinkError,
  textOf,
} from './netlink.js';

const GENL_ID_CTRL = 16;
const GENL_HEADER_BYTES = 4;
const CTRL = { getFamily: 3, familyId: 1, familyName: 2, groups: 7, groupName: 1, groupId: 2 };
const NETDEV = { get: 1, ifindex: 1, xdpFeatures: 3 };
const NETDEV_XDP_ACT_NDO_XMIT = 4;
const RTM_SETLINK = 19;
const IFLA_XDP_NESTED = 43 | 0x8000;
const IFLA_XDP = { fd: 1, flags: 3, expectedFd: 8 };
const XDP_FLAGS_REPLACE = 1 << 4;

/** Drivers that have their XDP transmit queues whenever they run an XDP program. */
const TRANSMITTING_DRIVERS = [
  ...['bnxt_en', 'i40e', 'ice', 'igb', 'igc', 'ixgbe', 'mlx5_core'],
  ...['mvneta', 'mvpp2', 'sfc', 'virtio_net'],
];

/** The `netdev` netlink family came with Linux 6.3. */
export function netdevFamily(): { type?: number; eventGroup?: number } {
  try {
    const payload = [words(CTRL.getFamily), attribute(CTRL.familyName, Buffer.from('netdev\0'))];
    const [reply] = askKernel({ protocol: NETLINK_GENERIC, type: GENL_ID_CTRL, payload });
    const family = attributesOf(reply?.subarray(GENL_HEADER_BYTES));
    const group = [...attributesOf(family.get(CTRL.groups)).values()]
      .map((it) => attributesOf(it))
      .find((it) => textOf(it.get(CTRL.groupName)) === 'mgmt');
    return {
      type: family.get(CTRL.familyId)?.readUInt16LE(),
      eventGroup: group?.get(CTRL.groupId)?.readUInt32LE(),
    };
  } catch (error) {
    if (failedWith(error, 'ENOENT')) return {};
    throw error;
  }
}

/** Reads a reply or a notification of the `netdev` family. */
export function xdpAbilityOf(message: Buffer): { ifindex: number; transmits: boolean } {
  const attributes = attributesOf(message.subarray(GENL_HEADER_BYTES));
  const features = attributes.get(NETDEV.xdpFeatures)?.readUInt32LE() ?? 0;
  return {
    ifindex: attributes.get(NETDEV.ifindex)?.readUInt32LE() ?? 0,
    transmits: (features & NETDEV_XDP_ACT_NDO_XMIT) !== 0,
  };
}

/** The ifindexes that can transmit redirected XDP frames now. The others would lose them. */
export function xdpTransmitters(devices: Devices): Set<number> {
  const { type } = netdevFamily();
  if (type === undefined) {
    const known = devices.all.filter((device) => knownToTransmit(device, devices));
    return new Set(known.map(({ ifindex }) => ifindex));
  }
  const payload = [words(NETDEV.get)];
  const able = new Set<number>();
  for (const reply of askKernel({ protocol: NETLINK_GENERIC, type, dump: true, payload })) {
    const { ifindex, transmits } = xdpAbilityOf(reply);
    const device = devices.at(ifindex);
    if (device && isUp(device) && transmits) able.add(ifindex);
  }
  return able;
}

function knownToTransmit(device: Device, devices: Devices): boolean {
  const runsXdp = (it?: Device): boolean => !!it && isUp(it) && !!nativeXdpProgramOf(it);
  if (kindOf(device) === 'veth') return isUp(device) && runsXdp(devices.named(device.link));
  const driver = `/sys/bus/${device.parentbus}/devices/${device.parentdev}/driver`;
  return (
    runsXdp(device) &&
    existsSync(driver) &&
    TRANSMITTING_DRIVERS.includes(basename(readlinkSync(driver)))
  );
}

/** Replaces the native program `expectedFd` with `fd`, where -1 stands for none. */
function swapProgram(ifindex: number, expectedFd: number, fd: number): void {
  const xdp = attribute(
    IFLA_XDP_NESTED,
    attribute(IFLA_XDP.fd, words(fd)),
    attribute(IFLA_XDP.flags, words(XDP_FLAGS_DRV_MODE | XDP_FLAGS_REPLACE)),
    attribute(IFLA_XDP.expectedFd, words(expectedFd)),
  );
  const payload = [words(0, ifindex, 0, 0), xdp];
  askKernel({ protocol: NETLINK_ROUTE, type: RTM_SETLINK, payload });
}

/** A refused link gives only an errno, so the request is repeated over netlink for the reason. */
export function explainXdpRefusal(device: Device, programFd: number, refusal: unknown): string {
  let reason = messageOf(refusal);
  try {
    swapProgram(device.ifindex, -1, programFd);
    swapProgram(device.ifindex, programFd, -1);
  } catch (error) {
    if (!(error instanceof NetlinkError)) throw error;
    reason = error.reason ?? reason;
  }
  const mayBeMtu = /mtu/i.test(reason) || (device.mtu > 1500 && failedWith(refusal, 'EINVAL'));
  return `native XDP refused (${reason}); use mode "tc"${mayBeMtu ? ' or lower the MTU' : ''}`;
}
