// The shaper of `queue.ingressRate` takes a packet off its port's TC ingress, and has the port receive
// it again. This finds the set-ups in which that would do harm.
import { warning, type Warning } from '../../warnings/index.js';
import type { Observation } from '../observe/observation.js';
import { canHoldOn } from '../parts/hold.js';
import type { Layout } from '../parts/layout.js';
import { type Device, type Devices, kindOf } from '../sys/devices.js';
import { othersOnHook } from './detours.js';

const XDP_ATTACHED_SKB = 2;

/** Why the port cannot have such a shaper at all, and what to do. */
export function refusalOfIngressQueue(observed: Observation, device: Device): string | undefined {
  const { devices } = observed;
  for (const { ifindex, ifname } of [...devices.withLowers(device), ...devices.above(device)]) {
    const [ifb] = observed.ifbsFedBy(ifindex, 'ingress');
    if (ifb)
      return `a filter of ${ifname} already sends the download through ${ifb.ifname}, whose delay ntptc counts; remove either that shaper or queue.ingressRate`;
  }
  return faultOfIngressDevice(devices, device);
}

/**
 * A packet that is received again has lost its route, its conntrack entry and its offload marks. A
 * bridge can have given it the first two already, so the devices on top of one count as that bridge.
 */
export function faultOfIngressDevice(devices: Devices, device: Device): string | undefined {
  const bridge = devices.withLowers(device).find((it) => kindOf(it) === 'bridge');
  const kind = kindOf(bridge ?? device) ?? device.link_type;
  const where = bridge && bridge !== device ? 'above' : 'on';
  if (bridge ?? !canHoldOn(device))
    return `a download shaper ${where} a ${kind} device would erase what the kernel has noted on a packet; put queue.ingressRate on the device that is on the wire`;
  if (device.master && device.phys_switch_id)
    return `a download shaper would make ${device.master} forward again what its switch has flooded; take the port out of it, or remove queue.ingressRate`;
  return undefined;
}

/** What keeps the shaper off for as long as it lasts. Traffic then flows unshaped. */
export function obstacleToIngressQueue(
  observed: Observation,
  layout: Layout,
  { ifindex, ifname, xdp }: Device,
): Warning | undefined {
  const isGeneric = xdp?.attached?.some(({ mode }) => mode === XDP_ATTACHED_SKB);
  const [ahead] = isGeneric
    ? ['a generic XDP program']
    : othersOnHook(observed, layout, ifindex, 'ingress').before;
  if (ahead) return warning('ingress_program_ahead', ifname, ahead);
  if (observed.facts.machine.hasHighResolutionTimers) return undefined;
  return warning('no_high_resolution_timers', `the download shaper of ${ifname} is off`);
}
