// The filters that state/bypass.ts plans. They are on the operator's qdisc, which may be deleted at
// any moment, and corrections do not depend on them. So a refusal fails nothing: the port shows a
// warning, and the next resync tries again.
import { SystemError } from '../../../ffi/libc.js';
import { programIdOf, putFilter } from '../../bpf/links.js';
import { hookKey, type Layout } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';
import { deleteFilter } from '../sys/filters.js';
import { describe, type Programs } from './programs.js';

function attempt(change: () => void): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if (error instanceof SystemError) return false;
    throw error;
  }
}

/** Removes those that are not wanted, or are wanted at another preference. */
export function removeBypasses(observed: Observation, target: Layout): string[] {
  const handle = observed.owner.auxiliaryHandle;
  return [...observed.layout.bypasses]
    .filter(([ifindex, preference]) => target.bypasses.get(ifindex) !== preference)
    .filter(([ifindex, preference]) =>
      attempt(() => deleteFilter(ifindex, 'ingress', { preference, handle })),
    )
    .map(([ifindex]) => describe(observed, ifindex, 'removed the bypass of its download shaper'));
}

/** Adds the missing ones, and swaps in `programs` wherever another runs. */
export function putBypasses(observed: Observation, target: Layout, programs: Programs): void {
  const handle = observed.owner.auxiliaryHandle;
  for (const [ifindex, preference] of target.bypasses) {
    const device = observed.devices.at(ifindex);
    if (!device) continue;
    const programFd = programs(device, 'bypass');
    const isInPlace =
      observed.layout.bypasses.get(ifindex) === preference &&
      observed.programIds.get(hookKey(ifindex, 'bypass')) === programIdOf(programFd);
    if (!isInPlace)
      attempt(() => putFilter({ ifindex, direction: 'ingress', preference, handle }, programFd));
  }
}
