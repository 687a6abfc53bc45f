import type { Observation } from '../observe/observation.js';
import { type Attachment, hookKey, type Placement } from '../parts/layout.js';
import type { Goal } from './goal.js';
import { type Place, step, type Step, UNWANTED } from './step.js';

const PROGRAMS: Record<Placement, { name: string; purpose: string }> = {
  ingress: { name: 'the TC ingress program', purpose: 'it notes when a timing packet arrives' },
  egress: { name: 'the TC egress program', purpose: 'it corrects a timing packet as it leaves' },
  xdp: { name: 'the XDP program', purpose: "the port's mode asks for it" },
  relay: { name: 'the relay program', purpose: 'it sends packets back from the queue' },
  hold: { name: 'the hold program', purpose: 'it releases held packets' },
  bypass: {
    name: 'the bypass of its download shaper',
    purpose: 'responses that cannot be changed must not wait in that shaper',
  },
};

const isXdp = ({ hook }: Attachment): number => Number(hook === 'xdp');

/** `outdated` are the ports whose relay is about to be deleted. */
export function planPrograms(
  observed: Observation,
  { layout, loaded, earlier }: Goal,
  outdated: readonly number[],
): Record<'removeStale' | 'attach' | 'replace' | 'detach' | 'unpin', Step[]> {
  const found = observed.layout;
  const inUse = new Set([
    ...(layout.queues.size > 0 ? [loaded.programId('relay')] : []),
    ...(layout.hold === 'whole' ? [loaded.programId('hold')] : []),
  ]);

  function put(place: Place, isRunning: boolean): Step[] {
    const { ifindex, placement } = place;
    const [device, key] = [observed.devices.at(ifindex), hookKey(ifindex, placement)];
    if (!device) return [];
    // An earlier program can be put back only by its pin.
    const earlierId = earlier?.programIds.get(key) ?? 0;
    const isPinned = observed.pins.programIds.has(earlierId);
    const programId = isPinned ? earlierId : loaded.programId(placement, device);
    inUse.add(programId);
    const { name, purpose } = PROGRAMS[placement];
    const [operands, port] = [{ ...place, programId }, device.ifname];
    if (!isRunning) return [step('attach-program', operands, `${port}: attach ${name}`, purpose)];
    if (observed.programIds.get(key) === programId) return [];
    const reason = isPinned ? 'the change has failed' : 'it is not the one that this daemon loads';
    return [step('replace-program', operands, `${port}: replace ${name}`, reason)];
  }

  function detach(place: Place): Step {
    const verb = place.placement === 'bypass' ? 'remove' : 'detach';
    const action = `${observed.nameOf(place.ifindex)}: ${verb} ${PROGRAMS[place.placement].name}`;
    return step('detach-program', place, action, UNWANTED);
  }

  const placeOf = ({ ifindex, hook, via }: Attachment): Place => ({
    ifindex,
    placement: hook,
    preference:
      via === 'filter' && hook !== 'xdp' ? observed.preferenceFor(ifindex, hook) : undefined,
  });
  const bypassAt = ([ifindex, preference]: [number, number]): Place => ({
    ifindex,
    placement: 'bypass',
    preference,
  });
  const onOwnDevice = (ifindex: number | undefined, placement: Placement): Step[] =>
    put({ ifindex: ifindex ?? 0, placement, preference: 1 }, true);

  // XDP first: it is the likeliest to be refused, and there is then the least to undo.
  const missing = layout.attachmentsBeyond(found).sort((a, b) => isXdp(b) - isXdp(a));
  // XDP last: times that it left for a TC program not yet in place would go to later packets.
  const staying = [...found.attachments.values()]
    .filter(({ ifindex, hook }) => layout.attachment(ifindex, hook))
    .sort((a, b) => isXdp(a) - isXdp(b));
  const keepsHold = layout.hold === 'whole' && found.hold === 'whole';
  const relays = [...observed.queueDevices].filter(
    ([port]) => typeof layout.queues.get(port) === 'object' && !outdated.includes(port),
  );

  const attach = missing.flatMap((it) => put(placeOf(it), false));
  const replace = [
    // A packet that a new egress program holds must meet a hold program that shares its maps.
    ...(keepsHold ? onOwnDevice(observed.holdEnds.program?.ifindex, 'hold') : []),
    ...staying.flatMap((it) => put(placeOf(it), true)),
    ...relays.flatMap(([, { relay }]) => onOwnDevice(relay.ifindex, 'relay')),
    // A bypass that moves is removed first, so that a crash cannot leave a port with two.
    ...[...found.bypasses]
      .filter(([ifindex, preference]) => layout.bypasses.get(ifindex) !== preference)
      .map((it) => detach(bypassAt(it))),
    ...[...layout.bypasses].flatMap((it) => put(bypassAt(it), found.bypasses.get(it[0]) === it[1])),
  ];
  // A rollback unpins nothing, since a damaged device may still run a pinned program.
  const unused = earlier ? [] : [...observed.pins.programIds].filter((id) => !inUse.has(id));
  return {
    removeStale: observed.deadPins.map((path) =>
      step(
        'remove-stale-link',
        { path },
        `remove the stale link ${path}`,
        'its device has left it',
      ),
    ),
    attach,
    replace,
    detach: found.attachmentsBeyond(layout).map((it) => detach(placeOf(it))),
    unpin: unused.map((programId) =>
      step('unpin-program', { programId }, `unpin program ${programId}`, 'it no longer runs'),
    ),
  };
}
