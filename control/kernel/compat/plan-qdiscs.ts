// Plans the clsact and ingress qdiscs that hold classic filters, and keeps them from standing in
// the way of a download shaper.
import type { Observation } from '../observe/observation.js';
import { DIRECTIONS, type Layout } from '../parts/layout.js';
import type { QdiscMark } from '../parts/owner.js';
import { step, type Step, UNWANTED } from '../plan/step.js';
import type { Filter } from '../sys/filters.js';
import { soleHookQdisc, sqmIfbOf, unfedIfbs } from './clsact-policy.js';

/** As in sqm-scripts. */
export const SQM_PREFERENCE = 10;
/** The handle that u32 gives to its first rule. */
const FIRST_U32_RULE = 0x80000800;

/** Our qdiscs that somebody has deleted. */
export const vanishedQdiscs = ({ pins, qdiscs }: Observation): QdiscMark[] =>
  pins.qdiscMarks.filter(({ ifindex, kind }) => qdiscs.hooks.get(ifindex)?.kind !== kind);

/**
 * sqm-scripts ignores errors. If it has started beside our clsact, its IFB is there, but nothing is
 * sent to it. These steps do what it meant to do. `observed` is the state after them, since what a
 * port can have depends on its qdisc.
 */
export function planGivingWay(
  found: Observation,
  queueDevices: ReadonlySet<string>,
): { steps: Step[]; observed: Observation } {
  const { devices, owner } = found;
  const steps: Step[] = [];
  let observed = found;
  // If SQM was stopping just as it was let in, the redirect has outlived its IFB and drops all.
  const isDead = ({ actions }: Filter): boolean =>
    actions.some(({ cookie, mirred }) => cookie === owner.standInCookie && !mirred?.ifindex);
  for (const ifindex of found.qdiscs.hooks.keys()) {
    const filters = found.filters(ifindex, 'ingress');
    if (!filters.some(isDead)) continue;
    const action = `${found.nameOf(ifindex)}: remove the redirect that was added for SQM`;
    steps.push(step('remove-sqm-redirect', { ifindex }, action, 'its IFB has gone'));
    const rest = filters.filter(({ preference }) => preference !== SQM_PREFERENCE);
    observed = observed.withIngressFilters(ifindex, rest);
  }
  const unfed = unfedIfbs(found, queueDevices);
  for (const { ifindex } of unfed.length > 0 ? found.pins.qdiscMarks : []) {
    const device = devices.at(ifindex);
    const ifb = device && sqmIfbOf(found, device);
    if (!ifb || !unfed.includes(ifb) || soleHookQdisc(found, ifindex) !== 'clsact') continue;
    const action = `${device.ifname}: give up its clsact qdisc, and redirect its downloads to ${ifb.ifname}`;
    const reason = 'that qdisc has kept SQM from adding its own';
    steps.push(step('let-sqm-in', { ifindex, ifbIfindex: ifb.ifindex }, action, reason));
    const mirred = { ifindex: ifb.ifindex, takesPacket: true };
    const redirect = { kind: 'u32', chain: 0, preference: SQM_PREFERENCE, handle: FIRST_U32_RULE };
    const actions = [{ kind: 'mirred', cookie: owner.standInCookie, mirred }];
    observed = observed
      .withHookQdiscs([ifindex], 'ingress', false)
      .withIngressFilters(ifindex, [
        { ...redirect, allProtocols: true, matchesAll: true, actions },
      ]);
  }
  return { steps, observed };
}

/** `observed` lacks the filters that go with a qdisc that `add` replaces. */
export function planHookQdiscs(
  found: Observation,
  target: Layout,
): { add: Step[]; remove: Step[]; observed: Observation } {
  const needed = target.hookQdiscs();
  const ofQdisc = (
    kind: 'add-qdisc' | 'remove-qdisc' | 'forget-qdisc',
    { ifindex, kind: qdisc }: QdiscMark,
    reason: string,
  ): Step => {
    const action = `${found.nameOf(ifindex)}: ${kind.replace('-', ` the ${qdisc} `)}`;
    return step(kind, { ifindex, qdisc }, action, reason);
  };

  const vanished = vanishedQdiscs(found);
  const add = vanished.map((it) => ofQdisc('forget-qdisc', it, 'somebody has deleted it'));
  const enlarged: number[] = [];
  for (const [ifindex, kind] of needed) {
    if (!found.devices.at(ifindex)) continue;
    if (!found.qdiscs.hooks.has(ifindex)) {
      add.push(ofQdisc('add-qdisc', { ifindex, kind }, 'classic filters need it'));
    } else if (kind === 'clsact' && soleHookQdisc(found, ifindex) === 'ingress') {
      const action = `${found.nameOf(ifindex)}: replace the ingress qdisc with a clsact`;
      add.push(step('make-clsact', { ifindex }, action, 'the egress program needs one'));
      enlarged.push(ifindex);
    }
  }

  // The kernel drops a device's packets while it deletes such a qdisc, so the clsact that an
  // earlier version's queue needed stays for as long as its device is a port.
  const remove = found.pins.qdiscMarks
    .filter((it) => !vanished.includes(it))
    .filter(({ ifindex }) => !needed.has(ifindex) && !target.attachment(ifindex, 'egress'))
    .map((it) =>
      DIRECTIONS.some((side) => found.foreignRules(it.ifindex, side).length > 0)
        ? ofQdisc('forget-qdisc', it, 'others have filters on it, so it is left to them')
        : ofQdisc('remove-qdisc', it, UNWANTED),
    );
  return { add, remove, observed: found.withHookQdiscs(enlarged, 'clsact', true) };
}
