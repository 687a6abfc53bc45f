// A redirect is the egress filter that sends a port's traffic to the IFB of its queue. Its BPF
// classifier matches only while the port's map entry names that queue.
import { programIdOf } from '../../bpf/links.js';
import { messageOf } from '../../errors.js';
import { describe, type Programs } from './programs.js';
import { RefusedChange } from '../sys/iproute2.js';
import type { Layout } from '../state/layout.js';
import type { Observation } from '../state/observed.js';
import { NetlinkError } from '../sys/netlink.js';
import { deleteFilter, type Filter, putRedirect } from '../sys/filters.js';

const LAST_PREFERENCE = 0xffff;

/** The ports whose redirect is to go, or to lead elsewhere. */
export function outdatedRedirects(observed: Observation, target: Layout): number[] {
  return [...observed.layout.redirects]
    .filter(([ifindex, ifb]) => target.redirects.get(ifindex) !== ifb)
    .map(([ifindex]) => ifindex);
}

function redirectsOf(observed: Observation, ifindex: number): Filter[] {
  return observed
    .filters(ifindex, 'egress')
    .filter((filter) => observed.owner.ownsRedirect(filter));
}

function change(ifindex: number, action: () => void): void {
  try {
    action();
  } catch (error) {
    const reason = (error instanceof NetlinkError && error.reason) || messageOf(error);
    throw new RefusedChange(
      `cannot change the redirect to its queue (${reason})`,
      ifindex,
      'queue',
    );
  }
}

export function removeRedirects(observed: Observation, target: Layout): string[] {
  return outdatedRedirects(observed, target).map((ifindex) => {
    for (const it of redirectsOf(observed, ifindex))
      change(ifindex, () => deleteFilter(ifindex, 'egress', it));
    return describe(observed, ifindex, 'removed the redirect to its queue');
  });
}

function put(
  observed: Observation,
  [ifindex, ifbName]: readonly [number, string],
  place: Pick<Filter, 'preference' | 'handle'>,
  programFd: number,
): void {
  const toIfindex = observed.devices.named(ifbName)?.ifindex ?? 0;
  const cookie = observed.owner.redirectCookie;
  change(ifindex, () => putRedirect(ifindex, place, { programFd, toIfindex, cookie }));
}

/** No filter sees a packet after the redirect, so it goes last, behind the operator's filters. */
export function addRedirects(observed: Observation, target: Layout, programs: Programs): void {
  for (const [ifindex, ifbName] of target.redirects) {
    const device = observed.devices.at(ifindex);
    if (!device || observed.layout.redirects.get(ifindex) === ifbName) continue;
    const taken = new Set(observed.foreignRules(ifindex, 'egress').map((rule) => rule.preference));
    let preference = LAST_PREFERENCE;
    while (taken.has(preference)) preference--;
    put(observed, [ifindex, ifbName], { preference, handle: 0 }, programs(device, 'queue'));
  }
}

/** Swaps in `programs` wherever a redirect that stays runs another. */
export function replaceClassifiers(
  observed: Observation,
  target: Layout,
  programs: Programs,
): void {
  for (const [ifindex, ifbName] of target.redirects) {
    const device = observed.devices.at(ifindex);
    if (!device || observed.layout.redirects.get(ifindex) !== ifbName) continue;
    const programFd = programs(device, 'queue');
    for (const filter of redirectsOf(observed, ifindex)) {
      if (filter.program?.id !== programIdOf(programFd))
        put(observed, [ifindex, ifbName], filter, programFd);
    }
  }
}
