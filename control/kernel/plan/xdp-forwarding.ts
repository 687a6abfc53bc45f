// XDP forwards a packet only where it is sure to do what the stack would have done.
import { type Device, kindOf } from '../sys/devices.js';
import type { Observation } from '../observe/observation.js';
import { warning, type Warning } from '../../warnings/index.js';

const STRIPS_VLAN_TAGS = ['rx-vlan-hw-parse', 'rx-vlan-stag-hw-parse'];

/**
 * Why a port in mode `xdp-forward` leaves all packets to the stack.
 * `checksVlan` tells whether its program can ask the driver for an offloaded tag.
 */
export function obstacleToForwarding(
  observed: Observation,
  device: Device,
  checksVlan: boolean,
): Warning | undefined {
  const { xdp, machine, offloads } = observed.facts;
  if (observed.devices.hasUpper(device) || device.master) return warning('xdp_stacked');
  if (!xdp.get(device.ifindex)?.redirects) return warning('xdp_no_redirect');
  if (machine.routesByMark) return warning('xdp_fwmark');
  // A veth hands on the tag that its peer's sender has offloaded, whatever its own features.
  const isVeth = kindOf(device) === 'veth';
  const active = offloads.get(device.ifindex) ?? STRIPS_VLAN_TAGS;
  const hidesTags = !checksVlan && (isVeth || active.some((it) => STRIPS_VLAN_TAGS.includes(it)));
  return hidesTags ? warning('xdp_vlan_offload', device.ifname, isVeth) : undefined;
}
