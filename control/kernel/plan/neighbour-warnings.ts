// The warnings about other software on a port: download shapers and flowtables.
import type { Device } from '../sys/devices.js';
import type { Subject } from './warnings.js';

export function neighbourWarnings(subject: Subject): string[] {
  const stack = subject.observed.devices.withLowers(subject.port.device);
  return [
    ...stack.flatMap((device) => [
      ...bypassWarnings(subject, device),
      ...tunnelWarnings(subject, device),
    ]),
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

function flowtableWarnings({ observed, port }: Subject, lowers: readonly Device[]): string[] {
  return observed.flowtables
    .filter(({ devices }) => lowers.some(({ ifname }) => devices.includes(ifname)))
    .map(
      ({ name }) =>
        `The flowtable ${name} takes flows past ${port.name}, so they are not corrected; in the ` +
        `rule that has "flow add @${name}", put "th dport != { 123, 319 } th sport != { 123, 319 }" before that.`,
    );
}
