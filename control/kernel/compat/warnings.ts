import { warning, type Warning } from '../../warnings/index.js';
import type { Subject } from '../plan/subject.js';
import { soleHookQdisc } from './clsact-policy.js';

/** What a port does without, so that a download shaper can have its `ingress` qdisc. */
export function lostToIngressQdisc({ desired, port, entry }: Subject): Warning[] {
  const { ptp, udpLite } = desired.settings.protocols;
  const lost = [
    ...(desired.queuesGivenUp.has(entry.ifindex) ? ['its queue is off'] : []),
    ...(entry.hookless && (ptp || udpLite) ? ['PTP and UDP-Lite leave it uncorrected'] : []),
  ];
  return lost.length > 0 ? [warning('ingress_qdisc', port.name, lost.join(', and '))] : [];
}

export function shutOutShapers({ observed, port, entry, unfed }: Subject): Warning[] {
  const [ifb] = unfed;
  if (
    !ifb ||
    port.settings.role === 'clients' ||
    soleHookQdisc(observed, entry.ifindex) !== 'clsact'
  )
    return [];
  return [warning('shaper_shut_out', port.name, ifb.ifname)];
}
