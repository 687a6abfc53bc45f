// Decides how responses that cannot be corrected get past an operator's download shaper: an ingress
// filter that redirects to an IFB. The bypass accepts such a response, which ends its way through
// the filters, so it is used only where it takes the response from nothing but that redirect.
import type { Filter } from '../sys/filters.js';
import { kindOf } from '../sys/devices.js';
import type { Action } from '../sys/rules.js';
import { type Attachment, hookKey } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';
import { warning, type Warning } from '../../warnings/index.js';

export type Bypass =
  /** Our filter, just before the redirect. */
  | { readonly via: 'filter'; readonly preference: number }
  /** No filter fits there, so our ingress program accepts the responses itself. */
  | { readonly via: 'program' }
  | { readonly via: 'nothing'; readonly obstacle: Warning };

/** Actions that only prepare a packet for the shaper, as in sqm-scripts and its add-ons. */
const CLASSIFYING_ACTIONS = ['connmark', 'ctinfo'];
/** The top 12 bits of a u32 handle are the rule's hash table. */
const U32_TABLE_SHIFT = 20;

const blocked = (obstacle: Warning): Bypass => ({ via: 'nothing', obstacle });

/** Undefined if the port has no download shaper. `ours` is the port's ingress program. */
export function planBypass(observed: Observation, ours: Attachment): Bypass | undefined {
  const isToIfb = ({ mirred }: Action): boolean => {
    const target = mirred?.takesPacket && observed.devices.at(mirred.ifindex);
    return !!target && kindOf(target) === 'ifb';
  };
  const onlyShapes = ({ actions }: Filter): boolean =>
    actions.some(isToIfb) &&
    actions.every((action) => isToIfb(action) || CLASSIFYING_ACTIONS.includes(action.kind));

  const rules = observed.foreignRules(ours.ifindex, 'ingress').filter(({ chain }) => chain === 0);
  const redirect = rules.find(({ actions }) => actions.some(isToIfb));
  if (!redirect) return undefined;
  if (!onlyShapes(redirect)) {
    return blocked(warning('bypass_other_actions', redirect.preference));
  }
  const skipped = rulesThatMaySee(rules, redirect).find((rule) => !onlyShapes(rule));
  if (skipped) return blocked(warning('bypass_hides_filter', skipped.kind, skipped.preference));

  const ownPreference = ours.via === 'filter' ? observed.preferenceFor(ours.ifindex, 'ingress') : 0;
  const earlier = rules.filter(({ preference }) => preference < redirect.preference);
  const floor = Math.max(ownPreference, ...earlier.map(({ preference }) => preference));
  const preference = freePreference(observed, ours.ifindex, floor, redirect.preference);
  if (preference !== undefined) return { via: 'filter', preference };
  if (earlier.length === 0 && ownPreference < redirect.preference && isLastTcx(observed, ours)) {
    return { via: 'program' };
  }
  return blocked(warning('bypass_no_preference', redirect.preference));
}

/** The rules from the redirect's preference on that a packet can reach. */
function rulesThatMaySee(rules: readonly Filter[], redirect: Filter): Filter[] {
  const rest = rules.filter(({ preference }) => preference >= redirect.preference);
  if (!redirect.matchesAll) return rest;
  // Only u32 runs the rules of one preference in the order in which it lists them, table by table.
  const isBehind = (rule: Filter): boolean =>
    rule.preference > redirect.preference ||
    (rule.kind === 'u32' &&
      rule.handle >>> U32_TABLE_SHIFT === redirect.handle >>> U32_TABLE_SHIFT &&
      rule.handle > redirect.handle);
  return rest.filter((rule) => !isBehind(rule));
}

/** The highest between the bounds, which leaves the most room for the operator's own filters. */
function freePreference(
  observed: Observation,
  ifindex: number,
  above: number,
  below: number,
): number | undefined {
  // A preference whose rules have been deleted can still be taken by their kind.
  const taken = observed
    .filters(ifindex, 'ingress')
    .filter(({ chain, kind, allProtocols }) => chain === 0 && (kind !== 'bpf' || !allProtocols))
    .map(({ preference }) => preference);
  let preference = below - 1;
  while (taken.includes(preference)) preference--;
  return preference > above ? preference : undefined;
}

/** Classic filters run after all tcx programs, and a new link of ours goes first. */
function isLastTcx(observed: Observation, { ifindex, via }: Attachment): boolean {
  const ourId = observed.programIds.get(hookKey(ifindex, 'ingress'));
  return via === 'filter' || observed.tcx(ifindex, 'ingress').at(-1) === ourId;
}
