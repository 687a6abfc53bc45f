// A redirect matches only while the port's map entry names its queue.
import { programIdOf } from '../../bpf/links.js';
import { messageOf } from '../../errors.js';
import { describe, type Programs } from './programs.js';
import { RefusedChange } from '../sys/iproute2.js';
import type { Layout } from '../state/layout.js';
import type { Observation } from '../state/observed.js';
import { NetlinkError } from '../sys/netlink.js';
import { deleteRedirect, type Filter, putRedirect } from '../sys/tc.js';

const LAST_PREFERENCE = 0xffff;

/** The ports whose redirect is to go, or to lead elsewhere. */
export function outdatedRedirects(seen: Observation, target: Layout): number[] {
  return [...seen.layout.redirects]
    .filter(([ifindex, ifb]) => target.redirects.get(ifindex) !== ifb)
    .map(([ifindex]) => ifindex);
}

function redirectsOf(seen: Observation, ifindex: number): Filter[] {
  return seen.filters(ifindex, 'egress').filter((filter) => seen.owner.ownsRedirect(filter));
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

export function removeRedirects(seen: Observation, target: Layout): string[] {
  return outdatedRedirects(seen, target).map((ifindex) => {
    for (const it of redirectsOf(seen, ifindex)) change(ifindex, () => deleteRedirect(ifindex, it));
    return describe(seen, ifindex, 'removed the redirect to its queue');
  });
}

function put(
  seen: Observation,
  [ifindex, ifbName]: readonly [number, string],
  place: Pick<Filter, 'preference' | 'handle'>,
  programFd: number,
): void {
  const toIfindex = seen.devices.named(ifbName)?.ifindex ?? 0;
  const cookie = seen.owner.redirectCookie;
  change(ifindex, () => putRedirect(ifindex, place, { programFd, toIfindex, cookie }));
}

/** A redirect takes the packet, so it goes last, where the operator's filters have all had it. */
export function addRedirects(seen: Observation, target: Layout, programs: Programs): void {
  for (const [ifindex, ifbName] of target.redirects) {
    const device = seen.devices.at(ifindex);
    if (!device || seen.layout.redirects.get(ifindex) === ifbName) continue;
    const taken = new Set(seen.foreignRules(ifindex, 'egress').map((rule) => rule.preference));
    let preference = LAST_PREFERENCE;
    while (taken.has(preference)) preference--;
    put(seen, [ifindex, ifbName], { preference, handle: 0 }, programs(device, 'queue'));
  }
}

/** Swaps in `programs` wherever a redirect that stays runs another. */
export function replaceClassifiers(seen: Observation, target: Layout, programs: Programs): void {
  for (const [ifindex, ifbName] of target.redirects) {
    const device = seen.devices.at(ifindex);
    if (!device || seen.layout.redirects.get(ifindex) !== ifbName) continue;
    const programFd = programs(device, 'queue');
    for (const filter of redirectsOf(seen, ifindex)) {
      if (filter.program?.id !== programIdOf(programFd))
        put(seen, [ifindex, ifbName], filter, programFd);
    }
  }
}
