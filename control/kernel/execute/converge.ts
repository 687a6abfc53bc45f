import { putBypasses, removeBypasses } from './bypasses.js';
import { addHookQdiscs, removeHookQdiscs } from '../compat/hook-qdiscs.js';
import { addHoldDevice, removeHoldDevice, replaceHoldProgram } from './hold-device.js';
import {
  attachPrograms,
  detachPrograms,
  type Programs,
  removeDeadPins,
  replacePrograms,
} from './programs.js';
import type { Layout } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';
import { addQueues, removeQueues, replaceRelayPrograms } from './queues.js';

// The stages of a move from one layout to another, in the order in which they run. Those that
// remove things return a line of text for each.

/** Adds the missing programs, qdiscs and devices. No packet is redirected to a new device yet. */
export async function build(
  observed: Observation,
  target: Layout,
  programs: Programs,
): Promise<void> {
  // First, since a change goes on without the hold device if the kernel refuses it.
  await addHoldDevice(observed, target, programs);
  removeDeadPins(observed);
  await addHookQdiscs(observed, target);
  await attachPrograms(observed, target, programs);
  await addQueues(observed, target, programs);
}

/** Puts `programs` in place of any others that are running, and each bypass in its place. */
export function swapPrograms(observed: Observation, target: Layout, programs: Programs): void {
  // A packet that a new egress program holds must meet a hold program that shares its maps.
  replaceHoldProgram(observed, target, programs);
  replacePrograms(observed, target, programs);
  replaceRelayPrograms(observed, target, programs);
  // The old one goes first, so that a crash cannot leave a port with two.
  removeBypasses(observed, target);
  putBypasses(observed, target, programs);
}

/**
 * Removes what is left over. Queues and the hold device go once no program can send them more, and
 * before the clsact qdiscs, whose removal would drop the packets that they return.
 */
export async function prune(observed: Observation, target: Layout): Promise<string[]> {
  return [
    ...(await detachPrograms(observed, target)),
    ...(await removeQueues(observed, target)),
    ...(await removeHoldDevice(observed, target)),
    ...(await removeHookQdiscs(observed, target)),
  ];
}
