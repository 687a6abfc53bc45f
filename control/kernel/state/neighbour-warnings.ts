// The warnings about other software on a port: download shapers and flowtables.
import type { Device } from '../sys/devices.js';
import { soleHookQdisc } from './hook-qdisc.js';
import type { Subject } from './warnings.js';

export function neighbourWarnings(subject: Subject): string[] {
  const stack = subject.observed.devices.withLowers(subject.port.device);
  return [
    ...stack.flatMap((device) => [
      ...bypassWarnings(subject, device),
      ...tunnelWarnings(subject, device),
    ]),
    ...slotWarnings(subject),
    ...flowtableWarnings(subject, stack.slice(1)),
  ];
}

function bypassWarnings({ observed, desired }: Subject, { ifindex }: Device): string[] {
  const bypass = desired.bypasses.get(ifindex);
  const loss =
    "Authenticated responses, and those for the router itself, wait in the download shaper's IFB";
  if (bypass?.via === 'nothing') return [`${loss}, because ${bypass.obstacle}.`];
  const isMissing =
    bypass?.via === 'filter' &&
    observed.layout.attachment(ifindex, 'ingress') &&
    !observed.layout.bypasses.has(ifindex);
  if (!isMissing) return [];
  return [
    `${loss}, because ntptc could not add its filter at preference ${bypass.preference}; ` +
      'if the qdisc shares a block of filters, give it filters of its own.',
  ];
}

function tunnelWarnings({ observed }: Subject, device: Device): string[] {
  const bound = observed.devices.boundTo(device);
  return (bound ? observed.devices.withLowers(bound) : [])
    .filter(({ ifindex }) => observed.redirectsToIfb(ifindex, 'ingress'))
    .map(
      ({ ifname }) =>
        `Delay in the download shaper of ${ifname} is not counted, since packets are still in the ` +
        `tunnel there; shape the download on ${device.ifname} instead.`,
    );
}

/** About the one slot that a device has for a clsact or an ingress qdisc. */
function slotWarnings({ observed, desired, port, entry, unfed }: Subject): string[] {
  const { ptp, udpLite } = desired.settings.protocols;
  const lost = [
    ...(desired.queuesGivenUp.has(entry.ifindex) ? ['its queue is off'] : []),
    ...(entry.hookless && (ptp || udpLite) ? ['PTP and UDP-Lite leave it uncorrected'] : []),
  ];
  if (lost.length > 0) {
    return [
      `ntptc gives way to the "ingress" qdisc of ${port.name}, so ${lost.join(', and ')}; ` +
        'shape the upload on the port itself, make that qdisc a "clsact", or boot Linux 6.6 or later.',
    ];
  }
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

function flowtableWarnings({ observed, port }: Subject, lowers: readonly Device[]): string[] {
  return observed.flowtables
    .filter(({ devices }) => lowers.some(({ ifname }) => devices.includes(ifname)))
    .map(
      ({ name }) =>
        `The flowtable ${name} takes flows past ${port.name}, so they are not corrected; in the ` +
        `rule that has "flow add @${name}", put "th dport != { 123, 319 } th sport != { 123, 319 }" before that.`,
    );
}
