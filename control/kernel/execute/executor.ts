// Runs a plan. No other code changes programs, qdiscs or devices.
import { unlinkSync } from 'node:fs';
import { removeLink } from '../../bpf/links.js';
import * as qdiscs from '../compat/hook-qdiscs.js';
import { Observation } from '../observe/observation.js';
import { ingressQueueOf } from '../parts/queue.js';
import { mapContents } from '../plan/datapath-ports.js';
import { Desired } from '../plan/desired.js';
import type { Goal } from '../plan/goal.js';
import type { Detours, Step, StepKind } from '../plan/step.js';
import { addHoldDevice, removeHoldDevice } from './hold-device.js';
import { removeOldQueues } from './old-queues.js';
import type { OwnDatapath } from './own-datapath.js';
import { removePins } from './pins.js';
import { detachPrograms, putPrograms } from './programs.js';
import { addQueues, removeQueues, retuneQueues, tryMacvlan } from './queues.js';

/** What steps need from a running daemon. `ntptc detach` has none. */
export interface Daemon {
  readonly datapath: OwnDatapath;
  warn(line: string): void;
}

type Runners = { [Kind in StepKind]: (steps: Step<Kind>[]) => unknown };

/** The kinds that change nothing that `write-maps` reads from an observation. */
const ONLY_MAPS: readonly StepKind[] = [
  ...(['write-maps', 'go-round', 'unpin-program'] as const),
  ...(['attach-tracepoint', 'detach-tracepoint'] as const),
];

/** The execution of one plan, which was made from `observed` and `goal`. */
export class Executor {
  private latest: Observation | undefined;

  constructor(
    private readonly observed: Observation,
    private readonly goal: Goal,
    private readonly running?: Daemon,
  ) {
    this.latest = observed;
  }

  /** Stops at the first step that fails. Neighbours of one kind share one call of `ip` or `tc`. */
  async run(steps: readonly Step[]): Promise<void> {
    const runners = this.runners();
    let batch: Step[] = [];
    for (const [index, step] of steps.entries()) {
      batch.push(step);
      if (steps[index + 1]?.kind === step.kind) continue;
      if (!ONLY_MAPS.includes(step.kind)) this.latest = undefined;
      await (runners[step.kind] as (all: Step[]) => unknown)(batch);
      batch = [];
    }
  }

  /** The kernel's state now. It is read again only if a step may have changed it. */
  async observe(): Promise<Observation> {
    return (this.latest ??= await Observation.take(this.observed.owner));
  }

  private get daemon(): Daemon {
    if (!this.running) throw new Error('only a daemon can attach programs or write maps');
    return this.running;
  }

  /** A new device gets its ifindex, and a card its XDP abilities, only as the steps run. */
  private async writeMaps(without: Detours): Promise<void> {
    const { desired, loaded } = this.goal;
    if (!desired) return;
    const now = await this.observe();
    const current = new Desired(desired.configured, now, desired.refusals);
    this.daemon.datapath.write(mapContents(now, current, loaded, without));
  }

  private runners(): Runners {
    const { observed } = this;
    const pin = (programId: number): string => this.daemon.datapath.pinProgram(programId);
    const each =
      <Item>(run: (item: Item) => unknown) =>
      async (items: Item[]): Promise<void> => {
        for (const item of items) await run(item);
      };
    return {
      'attach-program': (steps) => putPrograms(steps, observed, pin),
      'replace-program': (steps) => putPrograms(steps, observed, pin),
      'detach-program': (steps) => detachPrograms(steps, observed),
      'remove-stale-link': each(({ path }) => removeLink(path)),
      'unpin-program': each(({ programId }) => unlinkSync(observed.owner.programPath(programId))),
      'attach-tracepoint': each(({ name }) => this.daemon.datapath.switchTracepoint(name, true)),
      'detach-tracepoint': each(({ name }) => this.daemon.datapath.switchTracepoint(name, false)),
      'go-round': each(({ queues, hold }) =>
        this.daemon.datapath.patch(({ ifindex }) => ({
          ...(queues.includes(ifindex) && { queue: undefined }),
          ...(queues.includes(ingressQueueOf(ifindex)) && { ingressQueue: undefined }),
          ...(hold && { hold: undefined }),
        })),
      ),
      'write-maps': each(({ without }) => this.writeMaps(without)),
      'remove-pins': () => removePins(observed.owner),
      'add-queue': (steps) => addQueues(steps, observed, this.daemon.datapath),
      'retune-queue': (steps) => retuneQueues(steps, observed),
      'remove-queue': (steps) => removeQueues(steps, observed),
      'remove-old-queue': (steps) => removeOldQueues(steps, observed),
      'try-macvlan': () => tryMacvlan(observed),
      'add-hold-device': each(({ programId }) => addHoldDevice(observed.owner, pin(programId))),
      'remove-hold-device': () => removeHoldDevice(observed),
      'add-qdisc': (steps) => qdiscs.addQdiscs(steps, observed),
      'remove-qdisc': (steps) => qdiscs.removeQdiscs(steps, observed),
      'forget-qdisc': (steps) => qdiscs.forgetQdiscs(steps, observed),
      'make-clsact': (steps) => qdiscs.makeClsacts(steps, observed),
      'let-sqm-in': (steps) => qdiscs.letSqmIn(steps, observed, (it) => this.daemon.warn(it)),
      'remove-sqm-redirect': (steps) => qdiscs.removeSqmRedirects(steps, observed),
    };
  }
}
