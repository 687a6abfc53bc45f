// Without tcx, a port's egress hook needs a clsact qdisc, which keeps a download shaper's `ingress`
// qdisc off the port. A `servers` port can do without the hook: the driver's tracepoint stands in.
import type { PortSettings, Settings } from '../../settings.js';
import type { Observation } from '../observe/observation.js';
import type { Device } from '../sys/devices.js';
import { mayUseClsact } from './clsact-policy.js';

export const NO_EGRESS_HOOK =
  'ntptc gives way to its "ingress" qdisc, which before Linux 6.6 leaves no egress hook; ' +
  'give the port the role "servers", which needs none, or make that qdisc a "clsact"';

/**
 * What does the work at egress on a port without tcx. A port that has no clsact is given one only
 * for what the tracepoint cannot do, so that a download shaper can come at any time.
 */
export function egressWithoutTcx(
  observed: Observation,
  { measureUncounted, protocols }: Settings,
  { device, settings }: { device: Device; settings: PortSettings },
  queueDevices: ReadonlySet<string>,
): 'filter' | 'tracepoint' | 'nothing' {
  const mayTrace =
    settings.role === 'servers' && measureUncounted !== false && observed.facts.machine.hasBtf;
  if (!mayUseClsact(observed, device, queueDevices)) return mayTrace ? 'tracepoint' : 'nothing';
  const hasClsact = observed.qdiscs.hooks.get(device.ifindex)?.kind === 'clsact';
  const needsHook = settings.queue || protocols.ptp || protocols.udpLite || device.master;
  return mayTrace && !hasClsact && !needsHook ? 'tracepoint' : 'filter';
}
