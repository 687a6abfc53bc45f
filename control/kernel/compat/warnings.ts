import type { Subject } from '../plan/warnings.js';
import { soleHookQdisc } from './clsact-policy.js';

/** What a port does without, so that a download shaper can have its `ingress` qdisc. */
export function lostToIngressQdisc({ desired, port, entry }: Subject): string[] {
  const { ptp, udpLite } = desired.settings.protocols;
  const lost = [
    ...(desired.queuesGivenUp.has(entry.ifindex) ? ['its queue is off'] : []),
    ...(entry.hookless && (ptp || udpLite) ? ['PTP and UDP-Lite leave it uncorrected'] : []),
  ];
  if (lost.length === 0) return [];
  return [
    `ntptc gives way to the "ingress" qdisc of ${port.name}, so ${lost.join(', and ')}; ` +
      'shape the upload on the port itself, make that qdisc a "clsact", or boot Linux 6.6 or later.',
  ];
}

export function shutOutShapers({ observed, port, entry, unfed }: Subject): string[] {
  const [ifb] = unfed;
  if (
    !ifb ||
    port.settings.role === 'clients' ||
    soleHookQdisc(observed, entry.ifindex) !== 'clsact'
  )
    return [];
  return [
    `Nothing is sent to ${ifb.ifname}, perhaps because ntptc's clsact qdisc has kept a download ` +
      `shaper off ${port.name}; if so, run "tc qdisc del dev ${port.name} clsact" and at once start that shaper again.`,
  ];
}
