// The steps that a plan is made of. They are plain data; execute/ has a function for each kind.
import type { TracepointName } from '../../bpf/tracepoints.js';
import type { HookQdisc, Placement } from '../parts/layout.js';
import type { Queue, QueueId } from '../parts/queue.js';

/** Where a program runs: by a pinned link, or else in a classic filter at `preference`. */
export interface Place {
  readonly ifindex: number;
  readonly placement: Placement;
  readonly preference?: number | undefined;
}

/** Some queues, and whether the hold device is meant too. */
export interface Detours {
  readonly queues: readonly QueueId[];
  readonly hold: boolean;
}

export const NO_DETOURS: Detours = { queues: [], hold: false };

interface OfPort {
  readonly ifindex: number;
}

/** What each kind of step needs to know. */
export interface Operands {
  'attach-program': Place & { programId: number };
  'replace-program': Place & { programId: number };
  'detach-program': Place;
  'remove-stale-link': { path: string };
  'unpin-program': { programId: number };
  'attach-tracepoint': { name: TracepointName };
  'detach-tracepoint': { name: TracepointName };

  /** Takes these out of the port table. */
  'go-round': Detours;
  /** Fills the maps from a new observation, but leaves out what is about to be deleted. */
  'write-maps': { without: Detours };
  'remove-pins': object;

  'add-queue': { id: QueueId; queue: Queue; programId: number };
  'retune-queue': { id: QueueId; queue: Queue };
  /** Both removals wait up to `drainMs` for the queue to empty. */
  'remove-queue': { id: QueueId; drainMs: number };
  'remove-old-queue': OfPort & { drainMs: number };
  'try-macvlan': object;
  'add-hold-device': { programId: number };
  'remove-hold-device': object;

  // Only for classic filters; see compat/.
  'add-qdisc': OfPort & { qdisc: HookQdisc };
  'remove-qdisc': OfPort & { qdisc: HookQdisc };
  'forget-qdisc': OfPort & { qdisc: HookQdisc };
  'make-clsact': OfPort;
  'let-sqm-in': OfPort & { ifbIfindex: number };
  'remove-sqm-redirect': OfPort;
}

export type StepKind = keyof Operands;

export type Step<Kind extends StepKind = StepKind> = {
  [K in Kind]: Operands[K] & {
    readonly kind: K;
    /** What it does, in words. */
    readonly action: string;
    /** Completes "because …". */
    readonly reason: string;
  };
}[Kind];

export function step<Kind extends StepKind>(
  kind: Kind,
  operands: Operands[Kind],
  action: string,
  reason: string,
): Step<Kind> {
  return { kind, ...operands, action, reason } as Step<Kind>;
}

export const UNWANTED = 'the settings do not need it';
