import {
  addClsacts,
  attachPrograms,
  detachPrograms,
  type Programs,
  removeClsacts,
  removeDeadPins,
  replacePrograms,
} from './programs.js';
import type { Layout } from '../state/layout.js';
import type { Observation } from '../state/observed.js';
import { addRedirects, removeRedirects, replaceClassifiers } from './redirects.js';
import { addShapers, removeShapers } from './shapers.js';

// A move between layouts has three stages, and traffic flows wherever it is cut short: a redirect
// exists only while its IFB does. Those that remove things return a line for each.

/** Adds what is missing and does not yet steer any packet. */
export async function build(seen: Observation, target: Layout, programs: Programs): Promise<void> {
  removeDeadPins(seen);
  await addClsacts(seen, target);
  await attachPrograms(seen, target, programs);
  await addShapers(seen, target);
}

/** `seen` must show the IFBs that `build` made. */
export function steer(seen: Observation, target: Layout, programs: Programs): void {
  removeRedirects(seen, target);
  addRedirects(seen, target, programs);
}

/** Puts `programs` in place of any others that are running. */
export function swap(seen: Observation, target: Layout, programs: Programs): void {
  replacePrograms(seen, target, programs);
  replaceClassifiers(seen, target, programs);
}

/** Removes what is left over. Queues go first, so that their last packets still meet our program. */
export async function prune(
  seen: Observation,
  target: Layout,
  sparedClsacts: readonly number[] = [],
): Promise<string[]> {
  return [
    ...(await removeShapers(seen, target)),
    ...(await detachPrograms(seen, target)),
    ...(await removeClsacts(seen, target, sparedClsacts)),
  ];
}
