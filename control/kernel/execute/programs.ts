import { setImmediate } from 'node:timers/promises';
import {
  createLink,
  type Direction,
  type Hook,
  programIdOf,
  putFilter,
  removeLink,
  updateLink,
} from '../../bpf/links.js';
import { messageOf } from '../../errors.js';
import type { Device } from '../sys/devices.js';
import { batch, type Command, RefusedChange } from '../sys/iproute2.js';
import { type Attachment, hookKey, type Layout, type Placement } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';
import { explainXdpRefusal } from '../sys/xdp.js';

/** The file descriptor of the program for a hook of a device, or for another of its filters. */
export type Programs = (device: Device, placement: Placement) => number;

const isDirection = (hook: Hook): hook is Direction => hook === 'ingress' || hook === 'egress';

export function describe(observed: Observation, ifindex: number, what: string): string {
  return `${observed.devices.at(ifindex)?.ifname ?? ifindex}: ${what}`;
}

function install(
  observed: Observation,
  { ifindex, hook, via }: Attachment,
  programs: Programs,
): void {
  const device = observed.devices.at(ifindex);
  if (!device) return;
  const programFd = programs(device, hook);
  const path = observed.owner.linkPath(ifindex, hook);
  const runningId = observed.programIds.get(hookKey(ifindex, hook));
  if (runningId === programIdOf(programFd)) return;
  try {
    if (via === 'filter' && isDirection(hook)) {
      const preference = observed.preferenceFor(ifindex, hook);
      const handle = observed.owner.filterHandle;
      putFilter({ ifindex, direction: hook, preference, handle }, programFd);
    } else if (runningId === undefined) {
      createLink(path, ifindex, hook, programFd);
    } else {
      updateLink(path, programFd);
    }
  } catch (error) {
    throw hook === 'xdp'
      ? new RefusedChange(explainXdpRefusal(device, programFd, error), ifindex, 'mode')
      : new RefusedChange(`cannot attach at TC ${hook} (${messageOf(error)})`, ifindex);
  }
}

export async function attachPrograms(
  observed: Observation,
  target: Layout,
  programs: Programs,
): Promise<void> {
  const missing = target.attachmentsBeyond(observed.layout);
  // XDP first: it is the likeliest to be refused, and there is then the least to undo.
  missing.sort((a, b) => Number(b.hook === 'xdp') - Number(a.hook === 'xdp'));
  for (const attachment of missing) {
    install(observed, attachment, programs);
    // Attaching can wait for an RCU grace period; let requests be served in between.
    await setImmediate();
  }
}

/** Swaps in this process's programs wherever an earlier one's are running. */
export function replacePrograms(observed: Observation, target: Layout, programs: Programs): void {
  const staying = [...observed.layout.attachments.values()].filter((it) =>
    target.attachment(it.ifindex, it.hook),
  );
  // XDP last: times that it left for a TC program not yet in place would go to later packets.
  staying.sort((a, b) => Number(a.hook === 'xdp') - Number(b.hook === 'xdp'));
  for (const attachment of staying) install(observed, attachment, programs);
}

export function removeDeadPins(observed: Observation): string[] {
  observed.deadPins.forEach(removeLink);
  return observed.deadPins.map((path) => `removed the stale link ${path}`);
}

export async function detachPrograms(observed: Observation, target: Layout): Promise<string[]> {
  const surplus = observed.layout.attachmentsBeyond(target);
  const commands: Command[] = [];
  for (const { ifindex, hook, via } of surplus) {
    if (via === 'filter' && isDirection(hook)) {
      const place = [
        'pref',
        observed.preferenceFor(ifindex, hook),
        'handle',
        observed.owner.filterHandle,
      ];
      const words = ['filter del dev', observed.devices.word(ifindex), hook, ...place, 'bpf'];
      commands.push({ ifindex, words });
    } else {
      removeLink(observed.owner.linkPath(ifindex, hook));
      await setImmediate();
    }
  }
  await batch('tc', commands);
  return surplus.map(({ ifindex, hook }) =>
    describe(observed, ifindex, `detached the ${hook === 'xdp' ? 'XDP' : `TC ${hook}`} program`),
  );
}
