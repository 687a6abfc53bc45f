// What a change would do, worked out as the daemon would, but with no step run.
import type { ApplyOptions, Preview } from '../clock.js';
import type { Settings } from '../settings.js';
import { textOf } from '../warnings/index.js';
import { Demands } from './demands.js';
import { requireOwnNamespace } from './observe/namespace.js';
import { Observation } from './observe/observation.js';
import { readAppliedSettings } from './parts/applied-settings.js';
import { hookKey } from './parts/layout.js';
import { Owner } from './parts/owner.js';
import { expectedExtras, mapContents } from './plan/datapath-ports.js';
import { Desired } from './plan/desired.js';
import { type Loaded, NOTHING_LOADED } from './plan/goal.js';
import { plan } from './plan/plan.js';
import { expectedStates } from './plan/status.js';
import { isDaemonRunning } from './sys/lock.js';
import { requireCapabilities } from './sys/preflight.js';

/** What a reload of these settings would do, or a start if no daemon runs. Throws if it would fail. */
export async function previewFile(settings: Settings, pinDir: string): Promise<Preview> {
  requireCapabilities('CAP_NET_ADMIN', 'CAP_BPF');
  const owner = new Owner(pinDir);
  requireOwnNamespace(owner);
  const daemon = isDaemonRunning(pinDir) ? { settings: readAppliedSettings(owner) } : undefined;
  return preview(settings, owner, daemon, { awaitAbsent: true, partial: !daemon });
}

export async function preview(
  settings: Settings,
  owner: Owner,
  daemon: { readonly settings: Settings | undefined } | undefined,
  options: ApplyOptions = {},
): Promise<Preview> {
  const found = await Observation.take(owner);
  const desired = new Desired(settings, found);
  new Demands(settings, daemon?.settings, options).check(desired);
  const extras = expectedExtras(found);
  const loaded = daemon ? loadedBy(daemon.settings, found) : { ...NOTHING_LOADED, ...extras };
  const steps = plan(desired.observed, { layout: desired.layout, loaded, desired });
  return {
    // The pins of programs are no concern of the operator's.
    steps: steps
      .filter(({ kind }) => kind !== 'unpin-program')
      .map(({ kind, action, reason }) => ({ kind, action, reason })),
    problems: [...desired.problems].map(([port, { reason }]) => ({ port, reason })),
    warnings: [...expectedStates(desired)].flatMap(([port, { warningDetails }]) =>
      // A bypass that is missing now is one that the plan adds.
      warningDetails
        .filter(({ code }) => code !== 'bypass_refused')
        .map((it) => ({ port, ...it, text: textOf(it) })),
    ),
  };
}

/** A running daemon keeps its programs and maps in step with its settings. */
function loadedBy(settings: Settings | undefined, observed: Observation): Loaded {
  const extras = expectedExtras(observed);
  return {
    ...extras,
    programId: (placement, device) =>
      observed.programIds.get(hookKey(device?.ifindex ?? 0, placement)) ?? 0,
    written: settings && mapContents(observed, new Desired(settings, observed), extras),
    hasStoppedTarget: false,
    tracepoints: new Map([...observed.pins.tracepoints].map((name) => [name, 'attached'])),
    lacksHtb: true,
  };
}
