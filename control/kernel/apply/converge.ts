import { putBypasses, removeBypasses } from './bypasses.js';
import { addHookQdiscs, removeHookQdiscs } from './hook-qdiscs.js';
import { addHoldDevice, removeHoldDevice, replaceHoldProgram } from './hold-device.js';
import {
  attachPrograms,
  detachPrograms,
  type Programs,
  removeDeadPins,
  replacePrograms,
} from './programs.js';
import type { Layout } from '../state/layout.js';
import type { Observation } from '../state/observed.js';
import { addRedirects, removeRedirects, replaceClassifiers } from './redirects.js';
import { addRelays, removeRelays } from './relays.js';
import { addShapers, removeShapers } from './shapers.js';

// The four stages of a move from one layout to another, in the order in which they run. An IFB is
// made before its redirect and deleted after it, so traffic still flows if the daemon dies between
// any two steps. Functions that remove things return a line of text for each.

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
  await addShapers(observed, target);
  await addRelays(observed, target);
}

/**
 * Removes outdated redirects and adds new ones. `observed` must show the IFBs that `build` made.
 */
export function switchRedirects(observed: Observation, target: Layout, programs: Programs): void {
  removeRedirects(observed, target);
  addRedirects(observed, target, programs);
}

/** Puts `programs` in place of any others that are running, and each bypass in its place. */
export function swapPrograms(observed: Observation, target: Layout, programs: Programs): void {
  // A packet that a new egress program holds must meet a hold program that shares its maps.
  replaceHoldProgram(observed, target, programs);
  replacePrograms(observed, target, programs);
  replaceClassifiers(observed, target, programs);
  // The old one goes first, so that a crash cannot leave a port with two.
  removeBypasses(observed, target);
  putBypasses(observed, target, programs);
}

/**
 * Removes what is left over. Queues go first, so that their last packets still meet our program.
 * The hold device goes once no program can send it more, and before the clsact qdiscs, whose
 * removal would drop the packets that it releases.
 */
export async function prune(
  observed: Observation,
  target: Layout,
  sparedClsacts: readonly number[] = [],
): Promise<string[]> {
  return [
    ...(await detachPrograms(observed, target, (hook) => hook === 'relay')),
    ...(await removeRelays(observed, target)),
    ...(await removeShapers(observed, target)),
    ...(await detachPrograms(observed, target, (hook) => hook !== 'relay')),
    ...(await removeHoldDevice(observed, target)),
    ...(await removeHookQdiscs(observed, target, sparedClsacts)),
  ];
}
