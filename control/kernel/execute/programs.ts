import { setImmediate } from 'node:timers/promises';
import { SystemError } from '../../../ffi/libc.js';
import { openPin, withFd } from '../../bpf/descriptors.js';
import { createLink, type Direction, type Hook, putFilter } from '../../bpf/links.js';
import { removeLink, updateLink } from '../../bpf/links.js';
import { messageOf } from '../../errors.js';
import type { Observation } from '../observe/observation.js';
import { HOLD_KEY } from '../parts/hold.js';
import type { Owner } from '../parts/owner.js';
import { portOfQueue, queueOf } from '../parts/queue.js';
import type { Place, Step } from '../plan/step.js';
import type { Device } from '../sys/devices.js';
import { deleteFilter } from '../sys/filters.js';
import { RefusedChange } from '../sys/iproute2.js';
import { explainXdpRefusal } from '../sys/xdp.js';

/** Pins a program if it is not pinned yet, and gives the pin's path. */
export type PinProgram = (programId: number) => string;

function filterAt(
  owner: Owner,
  { ifindex, placement, preference = 1 }: Place,
): { ifindex: number; direction: Direction; preference: number; handle: number } {
  const direction = placement === 'egress' || placement === 'relay' ? 'egress' : 'ingress';
  const handle = placement === direction ? owner.filterHandle : owner.auxiliaryHandle;
  return { ifindex, direction, preference, handle };
}

/**
 * A bypass is on the operator's qdisc, which may be deleted at any moment, and corrections do not
 * depend on it. So a refusal fails nothing: the port shows a warning, and a resync tries again.
 */
const canFail = ({ placement }: Place, error: unknown): boolean =>
  placement === 'bypass' && error instanceof SystemError;

function refusalOf({ placement }: Place, device: Device, fd: number, error: unknown): Error {
  const cannot = (what: string): string => `cannot attach ${what} (${messageOf(error)})`;
  if (placement === 'xdp')
    return new RefusedChange(explainXdpRefusal(device, fd, error), device.ifindex, 'mode');
  if (placement === 'relay')
    return new RefusedChange(
      cannot('the program of its queue'),
      portOfQueue(queueOf(device)),
      'queue',
    );
  if (placement === 'hold') return new RefusedChange(cannot('the hold program'), HOLD_KEY);
  return new RefusedChange(cannot(`at TC ${placement}`), device.ifindex);
}

/** Attaches the program that is pinned at `path`, or swaps it in atomically. */
export function putProgram(
  owner: Owner,
  device: Device,
  place: Place,
  path: string,
  isSwap = false,
): void {
  withFd(openPin(path), (fd) => {
    const hook = place.placement as Hook;
    try {
      if (place.preference !== undefined) putFilter(filterAt(owner, place), fd);
      else if (isSwap) updateLink(owner.linkPath(place.ifindex, hook), fd);
      else createLink(owner.linkPath(place.ifindex, hook), place.ifindex, hook, fd);
    } catch (error) {
      if (!canFail(place, error)) throw refusalOf(place, device, fd, error);
    }
  });
}

export async function putPrograms(
  steps: readonly Step<'attach-program' | 'replace-program'>[],
  { owner, devices }: Observation,
  pin: PinProgram,
): Promise<void> {
  for (const it of steps) {
    const [device, isSwap] = [devices.at(it.ifindex), it.kind === 'replace-program'];
    if (device) putProgram(owner, device, it, pin(it.programId), isSwap);
    // Attaching can wait for an RCU grace period, so requests are served in between. Swaps are not
    // spread out, since a packet that meets two versions may go uncorrected.
    if (!isSwap) await setImmediate();
  }
}

export async function detachPrograms(
  steps: readonly Step<'detach-program'>[],
  { owner }: Observation,
): Promise<void> {
  for (const it of steps) {
    const filter = filterAt(owner, it);
    try {
      if (it.preference !== undefined) deleteFilter(it.ifindex, filter.direction, filter);
      else removeLink(owner.linkPath(it.ifindex, it.placement as Hook));
    } catch (error) {
      if (!canFail(it, error)) throw error;
    }
    await setImmediate();
  }
}
