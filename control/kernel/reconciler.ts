import type { Datapath } from '../bpf/datapath.js';
import { isLinkAttached } from '../bpf/links.js';
import type { ApplyOptions, PortState } from '../clock.js';
import { messageOf, TransientError } from '../errors.js';
import type { Uplink } from '../excess/tracker.js';
import type { Settings } from '../settings.js';
import { Backoff } from './backoff.js';
import { awaitSuccessors } from './compat/hook-qdiscs.js';
import { vanishedQdiscs } from './compat/plan-qdiscs.js';
import { Demands, withPortName } from './demands.js';
import { Executor } from './execute/executor.js';
import { OwnDatapath } from './execute/own-datapath.js';
import { Observation } from './observe/observation.js';
import { uplinksOf } from './observe/uplinks.js';
import { HOLD_KEY } from './parts/hold.js';
import type { Owner } from './parts/owner.js';
import { datapathPorts } from './plan/datapath-ports.js';
import { Desired } from './plan/desired.js';
import { type Goal, type Loaded, rollbackLayout } from './plan/goal.js';
import { planMaps } from './plan/map-steps.js';
import { plan, planBeforeWaiting } from './plan/plan.js';
import { portStates } from './plan/status.js';
import type { Device } from './sys/devices.js';
import { RefusedChange } from './sys/iproute2.js';

export interface Reporter {
  warn(line: string): void;
  /** Gets the failure of a step that corrections do not depend on. */
  failure(error: unknown): void;
}

/** Moves the kernel to what the settings ask. Its caller makes one call at a time. */
export class Reconciler {
  states: ReadonlyMap<string, PortState> = new Map();
  /** The last settings that were applied whole. */
  settings: Settings | undefined;
  /** A port waits for its XDP hook. Even our own program holds it briefly after being unpinned. */
  awaitsXdpHook = false;
  /** The devices of the ports and those below them, as last observed. */
  portDevices: readonly Device[] = [];
  uplinks: readonly Uplink[] = [];
  /** The state that `states` was made from. */
  observed: Observation | undefined;
  private readonly own: OwnDatapath;
  private readonly backoff = new Backoff();
  /** By port name: how often it was attached again. A port is entered at its first attachment. */
  private readonly repairs = new Map<string, number>();
  private linkPaths: readonly string[] = [];

  constructor(
    private readonly owner: Owner,
    private readonly datapath: Datapath,
    private readonly reporter: Reporter,
  ) {
    this.own = new OwnDatapath(owner, datapath, (error) => reporter.failure(error));
  }

  /** Applies new settings, or leaves the kernel as it was. `Demands` says what may be left out. */
  async apply(settings: Settings, options: ApplyOptions = {}): Promise<void> {
    const observed = await Observation.take(this.owner);
    const demands = new Demands(settings, this.settings, options);
    const isUnchanged = (ifindex: number): boolean =>
      demands.asksNothingNew(observed.devices.at(ifindex)?.ifname ?? '');
    const desired = new Desired(settings, observed, this.backoff.postponed(isUnchanged));
    demands.check(desired);
    this.backoff.forgetAllBut(desired.refusals);
    try {
      await this.converge(desired, demands);
    } catch (failure) {
      await this.rollBack(desired.observed).catch((cause: unknown) => {
        const message = `${messageOf(failure)}; undoing the change failed too: ${messageOf(cause)}`;
        throw new TransientError(message, { cause });
      });
      throw failure;
    }
    if (!this.settings) this.datapath.commit();
    this.settings = settings;
  }

  /**
   * Brings the kernel back to the settings in force, as far as its interfaces allow. `onDamage` is
   * called before the repair, while `states` shows what is broken.
   */
  async repair(onDamage: () => void): Promise<void> {
    if (!this.settings) return;
    this.backoff.beginRound();
    const found = await Observation.take(this.owner);
    let desired = new Desired(this.settings, found, this.backoff.postponed());
    if (!found.layout.equals(desired.layout)) {
      this.showDamage(found, desired);
      onDamage();
    }
    const emptied = vanishedQdiscs(found)
      .map(({ ifindex }) => ifindex)
      .filter((ifindex) => found.devices.at(ifindex) && !found.qdiscs.hooks.has(ifindex));
    if (emptied.length > 0) {
      await this.carryOut(found, { layout: found.layout, desired }, planBeforeWaiting);
      await awaitSuccessors(emptied);
      desired = await this.desire(this.settings);
    }
    await this.converge(desired).catch(async (error: unknown) => {
      await this.refresh();
      throw error;
    });
  }

  /** Updates the maps and the ports' states, and repairs nothing. */
  async refresh(): Promise<void> {
    if (!this.settings) return;
    const observed = await Observation.take(this.owner);
    const desired = new Desired(this.settings, observed, this.backoff.postponed());
    await this.carryOut(observed, { layout: observed.layout, desired }, planMaps);
  }

  /** Whether there is work that no netlink event announces: a lost link, or a repair to retry. */
  needsRepair(): boolean {
    return this.backoff.isDue() || !this.linkPaths.every(isLinkAttached);
  }

  /** Stops XDP forwarding to these devices without waiting for a resync: they drop every frame. */
  avoidInXdp(ifindexes: readonly number[]): void {
    this.own.patch(({ ifindex }) => (ifindexes.includes(ifindex) ? { xdpTransmits: false } : {}));
  }

  private async desire(settings: Settings): Promise<Desired> {
    return new Desired(settings, await Observation.take(this.owner), this.backoff.postponed());
  }

  /** Goes on without each part that the kernel refuses, unless `demands` needs it. */
  private async converge(desired: Desired, demands?: Demands): Promise<void> {
    try {
      await this.carryOut(desired.observed, { layout: desired.layout, desired });
      this.backoff.forgetAllBut(desired.refusals);
    } catch (error) {
      const canSpare =
        error instanceof RefusedChange && (demands?.canSpare(error, desired) ?? true);
      if (!canSpare || !this.backoff.postpone(error)) throw withPortName(error, desired);
      const reduced = await this.desire(desired.configured);
      demands?.check(reduced);
      await this.converge(reduced, demands);
    }
  }

  /** If the first change fails, there are no settings, and an earlier daemon's programs go on. */
  private async rollBack(earlier: Observation): Promise<void> {
    const observed = await Observation.take(this.owner);
    const desired = this.settings && new Desired(this.settings, observed, this.backoff.postponed());
    await this.carryOut(observed, { layout: rollbackLayout(earlier, observed), desired, earlier });
  }

  /** The one path of every change: plan, execute, and show the outcome. */
  private async carryOut(
    observed: Observation,
    aim: Omit<Goal, 'loaded'>,
    planner = plan,
  ): Promise<void> {
    const goal = { ...aim, loaded: this.own.load(aim.desired) };
    const warn = (line: string): void => this.reporter.warn(line);
    const executor = new Executor(observed, goal, { datapath: this.own, warn });
    await executor.run(planner(observed, goal));
    if (!goal.desired) return;
    const { configured, refusals } = goal.desired;
    const now = await executor.observe();
    const desired = now === observed ? goal.desired : new Desired(configured, now, refusals);
    this.publish(now, desired, goal.loaded);
  }

  private statesOf(
    observed: Observation,
    desired: Desired,
    loaded: Loaded,
  ): Map<string, PortState> {
    const ports = datapathPorts(observed, desired, observed.layout, loaded);
    return portStates(observed, desired, ports, this.repairs);
  }

  /** A hold device that the kernel has refused is no damage, even while it is tried again. */
  private showDamage(observed: Observation, { configured, refusals }: Desired): void {
    const refusal = this.backoff.last(HOLD_KEY);
    const postponed = refusal ? new Map(refusals).set(HOLD_KEY, refusal) : refusals;
    const desired = new Desired(configured, observed, postponed);
    const states = this.statesOf(observed, desired, this.own.load(desired));
    // An interface that has just begun to match a pattern is no port yet, and so no broken one.
    for (const name of desired.patterns.keys()) if (!this.states.has(name)) states.delete(name);
    this.states = states;
  }

  /** Updates all that the API and the monitor read. */
  private publish(observed: Observation, desired: Desired, loaded: Loaded): void {
    const states = this.statesOf(observed, desired, loaded);
    for (const name of this.repairs.keys()) if (!states.has(name)) this.repairs.delete(name);
    for (const [name, state] of states) {
      if (!state.attached || this.states.get(name)?.attached) continue;
      const repairs = (this.repairs.get(name) ?? -1) + 1;
      this.repairs.set(name, repairs);
      states.set(name, { ...state, repairs });
    }
    this.states = states;
    this.observed = observed;
    this.portDevices = [...desired.ports.values()].flatMap(({ device }) =>
      observed.devices.withLowers(device),
    );
    this.uplinks = uplinksOf(observed, desired);
    this.awaitsXdpHook = desired.awaitsXdpHook;
    // Poll the links that should exist, not those that do: one may have gone during this repair.
    this.linkPaths = [...desired.layout.attachments.values()]
      .filter(({ via }) => via === 'link')
      .map(({ ifindex, hook }) => this.owner.linkPath(ifindex, hook));
  }
}
