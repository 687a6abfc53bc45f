// XDP forwards a packet only where it is sure to do what the stack would have done.
import { type Device, kindOf } from '../sys/devices.js';
import { activeOffloads } from '../sys/offloads.js';
import { routesByMark } from '../sys/routing-rules.js';
import type { Observation } from '../observe/observation.js';

const STRIPS_VLAN_TAGS = ['rx-vlan-hw-parse', 'rx-vlan-stag-hw-parse'];

/**
 * Why a port in mode `xdp-forward` leaves all packets to the stack, ending with the remedy.
 * `checksVlan` tells whether its program can ask the driver for an offloaded tag.
 */
export function obstacleToForwarding(
  observed: Observation,
  device: Device,
  checksVlan: boolean,
): string | undefined {
  if (observed.devices.hasUpper(device) || device.master) {
    return 'forwarding would bypass the bridge, bond or other device stacked on it; set mode "xdp"';
  }
  if (!observed.xdpAbility(device.ifindex)?.redirects) {
    return 'its driver is not known to redirect XDP frames, and would drop them; set mode "xdp"';
  }
  if (routesByMark()) {
    return 'a routing rule chooses by fwmark, which XDP runs too early to see; set mode "xdp"';
  }
  if (checksVlan) return undefined;
  const hidden = 'XDP cannot see a VLAN tag that offload has taken out of a frame';
  // A veth hands on the tag that its peer's sender has offloaded, whatever its own features.
  if (kindOf(device) === 'veth') return `${hidden}; on a veth that needs Linux 6.8 with BTF`;
  const offloads = activeOffloads(device.ifindex) ?? STRIPS_VLAN_TAGS;
  if (!offloads.some((it) => STRIPS_VLAN_TAGS.includes(it))) return undefined;
  return `${hidden}; run "ethtool -K ${device.ifname} rxvlan off rx-vlan-stag-hw-parse off"`;
}
