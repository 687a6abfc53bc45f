import { existsSync, readlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { failedWith } from '../../../ffi/libc.js';
import { XDP_FLAGS_DRV_MODE } from '../../bpf/links.js';
import { words } from '../../bpf/map.js';
import { messageOf } from '../../errors.js';
import { type Device, type Devices, isUp, kindOf, nativeXdpProgramOf } from './devices.js';
import { GENL_HEADER_BYTES, genlFamily } from './genetlink.js';
import {
  askKernel,
  attribute,
  attributesOf,
  NETLINK_GENERIC,
  NETLINK_ROUTE,
  NetlinkError,
  numberOf,
} from './netlink.js';

const NETDEV = { get: 1, ifindex: 1, xdpFeatures: 3, rxMetadataFeatures: 5 };
const NETDEV_XDP_ACT = { basic: 1, redirect: 2, ndoXmit: 4 };
const NETDEV_XDP_RX_METADATA_VLAN_TAG = 4;
const RTM_SETLINK = 19;
const IFLA_XDP_NESTED = 43 | 0x8000;
const IFLA_XDP = { fd: 1, flags: 3, expectedFd: 8 };
const XDP_FLAGS_REPLACE = 1 << 4;

/** Drivers that can redirect, and have XDP transmit queues whenever they run an XDP program. */
const CAPABLE_DRIVERS = [
  ...['bnxt_en', 'i40e', 'ice', 'igb', 'igc', 'ixgbe', 'mlx5_core'],
  ...['mvneta', 'mvpp2', 'sfc', 'virtio_net'],
];

export interface XdpAbility {
  /** Undefined before Linux 6.3, where only attaching would tell, and that resets some cards. */
  readonly native: boolean | undefined;
  /** A driver that cannot redirect drops the packet instead. */
  readonly redirects: boolean;
  /** The device can transmit redirected frames now. Any other would lose them. */
  readonly transmits: boolean;
  /** A program can ask the driver for a VLAN tag that offload has taken out of the frame. */
  readonly showsVlanTag: boolean;
}

/** Reads a reply or a notification of the `netdev` family, which came with Linux 6.3. */
export function xdpAbilityOf(message: Buffer): XdpAbility & { ifindex: number } {
  const attributes = attributesOf(message.subarray(GENL_HEADER_BYTES));
  const read = (type: number): number => numberOf(attributes.get(type));
  const can = (action: number): boolean => (read(NETDEV.xdpFeatures) & action) !== 0;
  return {
    ifindex: read(NETDEV.ifindex),
    native: can(NETDEV_XDP_ACT.basic),
    redirects: can(NETDEV_XDP_ACT.redirect),
    transmits: can(NETDEV_XDP_ACT.ndoXmit),
    showsVlanTag: (read(NETDEV.rxMetadataFeatures) & NETDEV_XDP_RX_METADATA_VLAN_TAG) !== 0,
  };
}

/** By ifindex. */
export function xdpAbilities(devices: Devices): Map<number, XdpAbility> {
  const type = genlFamily('netdev')?.type;
  if (type === undefined) {
    return new Map(devices.all.map((it) => [it.ifindex, knownAbility(it, devices)]));
  }
  const replies = askKernel({
    protocol: NETLINK_GENERIC,
    type,
    dump: true,
    payload: [words(NETDEV.get)],
  });
  return new Map(
    replies.map(xdpAbilityOf).map(({ ifindex, ...ability }) => {
      const device = devices.at(ifindex);
      return [ifindex, { ...ability, transmits: ability.transmits && !!device && isUp(device) }];
    }),
  );
}

function knownAbility(device: Device, devices: Devices): XdpAbility {
  const runsXdp = (it?: Device): boolean => !!it && isUp(it) && !!nativeXdpProgramOf(it);
  const isVeth = kindOf(device) === 'veth';
  const driver = `/sys/bus/${device.parentbus}/devices/${device.parentdev}/driver`;
  const isCapable =
    !!device.parentbus &&
    existsSync(driver) &&
    CAPABLE_DRIVERS.includes(basename(readlinkSync(driver)));
  return {
    native: undefined,
    redirects: isVeth || isCapable,
    transmits: isVeth
      ? isUp(device) && runsXdp(devices.named(device.link))
      : isCapable && runsXdp(device),
    showsVlanTag: false,
  };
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
