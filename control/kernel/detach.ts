import { Executor } from './execute/executor.js';
import { requireOwnNamespace } from './observe/namespace.js';
import { Observation } from './observe/observation.js';
import { Layout } from './parts/layout.js';
import { Owner } from './parts/owner.js';
import { NOTHING_LOADED } from './plan/goal.js';
import { plan } from './plan/plan.js';
import { withChangeLock } from './sys/lock.js';
import { requireCapabilities } from './sys/preflight.js';

/**
 * Removes all that the ntptc with this pin directory put in the kernel, and returns a line for each
 * thing. Filters and queues are found even if the pins have been lost.
 */
export async function detachAll(pinDir: string): Promise<string[]> {
  requireCapabilities('CAP_NET_ADMIN', 'CAP_BPF');
  const owner = new Owner(pinDir);
  return withChangeLock(owner, async () => {
    requireOwnNamespace(owner);
    const observed = await Observation.take(owner);
    const goal = { layout: new Layout(), loaded: NOTHING_LOADED };
    const steps = plan(observed, goal);
    await new Executor(observed, goal).run(steps);
    // The actions, in the past tense.
    return steps
      .filter(({ kind }) => kind !== 'forget-qdisc')
      .map(({ action }) => action.replace(/\b(remov|detach)e? the /, '$1ed the '));
  });
}
