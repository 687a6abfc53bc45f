import { isDeepStrictEqual } from 'node:util';
import type { Datapath, ProgramName } from '../bpf/datapath.js';
import { isLinkAttached } from '../bpf/links.js';
import type { ApplyOptions, PortState } from '../clock.js';
import { messageOf, TransientError } from '../errors.js';
import { queueDevicesOf, type Settings } from '../settings.js';
import { Demands, withPortName } from './demands.js';
import { Backoff } from './backoff.js';
import { build, prune, swapPrograms } from './execute/converge.js';
import { Desired } from './plan/desired.js';
import { type Device, framingOf } from './sys/devices.js';
import type { Programs } from './execute/programs.js';
import { RefusedChange } from './sys/iproute2.js';
import { ifbOf } from './parts/queue.js';
import { HOLD_KEY } from './parts/hold.js';
import type { Layout, Placement } from './parts/layout.js';
import { Observation } from './observe/observation.js';
import type { Owner } from './parts/owner.js';
import { keepProgram, releaseUnusedPrograms, withProgramsOf } from './execute/program-pins.js';
import { outdatedQueues, rebuildQueues } from './execute/queues.js';
import { awaitSuccessors, letSqmIn, removeDeadStandIns } from './compat/give-way.js';
import { makeRoomForClsacts } from './compat/hook-qdiscs.js';
import { PortWriter } from './execute/port-writer.js';
import { datapathDevices, datapathPorts, type Extras } from './plan/datapath-ports.js';
import { uplinksOf } from './observe/uplinks.js';
import type { Uplink } from '../excess/tracker.js';
import { portStates } from './plan/status.js';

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
  /** An earlier daemon's programs are running, and are put back if the first `apply` fails. */
  private takingOver = false;
  private wantsTracepoint = false;
  private readonly writer: PortWriter;
  private readonly backoff = new Backoff();
  /** By port name: how often it was attached again. A port is entered at its first attachment. */
  private readonly repairs = new Map<string, number>();
  private linkPaths: readonly string[] = [];

  constructor(
    private readonly owner: Owner,
    private readonly datapath: Datapath,
    /** Attaches or detaches the driver's tracepoint. It does not throw. */
    private readonly switchTracepoint: (on: boolean) => void,
    private readonly report: (line: string) => void,
  ) {
    // The tracepoint is attached before a port relies on it, and `publish` detaches it afterwards.
    // During a takeover the earlier daemon's stays, since its programs may have to be put back.
    this.writer = new PortWriter(datapath, () => {
      if (!this.takingOver) switchTracepoint(true);
    });
  }

  private readonly extras: Extras = {
    canTrackTx: () => this.datapath.canTrackTx(),
    checksVlan: (ifindex) => this.datapath.vlanAware.programFor(ifindex) !== undefined,
  };

  private readonly programs: Programs = (device, placement) => {
    const own =
      placement === 'xdp' ? this.datapath.vlanAware.programFor(device.ifindex) : undefined;
    const fd = own ?? this.datapath.program(programFor(device, placement));
    keepProgram(this.owner, fd);
    return fd;
  };

  /** Applies new settings, or leaves the kernel as it was. `Demands` says what may be left out. */
  async apply(settings: Settings, options: ApplyOptions = {}): Promise<void> {
    const observed = await this.observeGivingWay(settings);
    const demands = new Demands(settings, this.settings, options);
    const isUnchanged = (ifindex: number): boolean =>
      demands.asksNothingNew(observed.devices.at(ifindex)?.ifname ?? '');
    const desired = new Desired(settings, observed, this.backoff.postponed(isUnchanged));
    demands.check(desired);
    this.backoff.forgetAllBut(desired.refusals);
    this.takingOver = !this.settings && observed.layout.attachments.size > 0;
    try {
      await this.convergeAround(observed, desired, demands);
    } catch (error) {
      const failure = withPortName(error, desired);
      await this.rollBack(observed).catch((cause: unknown) => {
        const message = `${messageOf(failure)}; undoing the change failed too: ${messageOf(cause)}`;
        throw new TransientError(message, { cause });
      });
      if (!this.settings && !this.takingOver) this.switchTracepoint(false);
      throw failure;
    }
    if (!this.settings) this.datapath.commit();
    this.settings = settings;
    this.takingOver = false;
    this.switchTracepoint(this.wantsTracepoint);
  }

  /**
   * Whether there is work that no netlink event announces: a lost link, or a repair to try again.
   */
  needsRepair(): boolean {
    return this.backoff.isDue() || !this.linkPaths.every(isLinkAttached);
  }

  /** Stops XDP forwarding to these devices without waiting for a resync: they drop every frame. */
  avoidInXdp(ifindexes: readonly number[]): void {
    this.writer.patch(ifindexes, { xdpTransmits: false });
  }

  /**
   * Brings the kernel back to the settings in force, as far as its interfaces allow. `onDamage` is
   * called before the repair, while `states` shows what is broken.
   */
  async repair(onDamage: () => void): Promise<void> {
    if (!this.settings) return;
    this.backoff.beginRound();
    for (;;) {
      const observed = await this.observeGivingWay(this.settings);
      const desired = new Desired(this.settings, observed, this.backoff.postponed());
      if (isSettled(observed, desired.layout)) {
        this.backoff.forgetAllBut(desired.refusals);
        return this.publish(observed, desired);
      }
      this.avoidUnusableQueues(observed, desired.layout);
      this.showDamage(observed, desired);
      onDamage();
      if (await awaitSuccessors(observed)) continue;
      try {
        return await this.converge(observed, desired);
      } catch (error) {
        // The other ports are repaired without the part that was refused.
        if (error instanceof RefusedChange && this.backoff.postpone(error)) continue;
        await this.refresh();
        throw withPortName(error, desired);
      }
    }
  }

  /** Updates the maps and the ports' states, and repairs nothing. */
  async refresh(): Promise<void> {
    if (!this.settings) return;
    const observed = await Observation.take(this.owner);
    this.publish(observed, new Desired(this.settings, observed, this.backoff.postponed()));
  }

  /** Reads the kernel's state, having first let in a download shaper that our clsact kept out. */
  private async observeGivingWay(settings: Settings): Promise<Observation> {
    const observed = await Observation.take(this.owner);
    await removeDeadStandIns(observed);
    const queueDevices = [settings, this.settings ?? settings].flatMap((it) => [
      ...queueDevicesOf(it),
    ]);
    const lines = await letSqmIn(observed, new Set(queueDevices));
    lines.forEach(this.report);
    return lines.length > 0 ? Observation.take(this.owner) : observed;
  }

  /** A hold device that the kernel has refused is no damage, even while it is tried again. */
  private showDamage(observed: Observation, { configured, refusals }: Desired): void {
    const refusal = this.backoff.last(HOLD_KEY);
    const postponed = refusal ? new Map(refusals).set(HOLD_KEY, refusal) : refusals;
    const desired = new Desired(configured, observed, postponed);
    const ports = datapathPorts(observed, desired, observed.layout, this.extras);
    const states = portStates(observed, desired, ports, this.repairs);
    // An interface that has just begun to match a pattern is no port yet, and so no broken one.
    for (const name of desired.patterns.keys()) if (!this.states.has(name)) states.delete(name);
    this.states = states;
  }

  /** Converges, and goes on without each part that the kernel refuses but `demands` can spare. */
  private async convergeAround(
    observed: Observation,
    desired: Desired,
    demands: Demands,
  ): Promise<void> {
    try {
      await this.converge(observed, desired);
    } catch (error) {
      if (!(error instanceof RefusedChange) || !demands.canSpare(error, desired)) throw error;
      if (!this.backoff.postpone(error)) throw error;
      const now = await Observation.take(this.owner);
      const reduced = new Desired(desired.configured, now, this.backoff.postponed());
      demands.check(reduced);
      await this.convergeAround(now, reduced, demands);
    }
  }

  /** Sends traffic round the queues that are damaged or have to go, at once. */
  private avoidUnusableQueues(observed: Observation, target: Layout): void {
    const surplus = [...observed.layout.queues.keys()].filter((port) => !target.queues.has(port));
    this.writer.patch([...surplus, ...outdatedQueues(observed, target)], { queue: undefined });
  }

  private async converge(found: Observation, desired: Desired): Promise<void> {
    const { layout, settings } = desired;
    const observed = await makeRoomForClsacts(found, layout);
    this.datapath.vlanAware.keep(
      [...desired.ports]
        .filter(([, port]) => port.settings.mode === 'xdp-forward')
        .map(([ifindex]) => ifindex)
        .filter((ifindex) => observed.xdpAbility(ifindex)?.showsVlanTag),
    );
    if (observed.layout.hold !== 'whole') this.writer.stopHolds();
    await build(observed, layout, this.programs);
    // New devices and XDP programs change what goes into the maps, so look again.
    const built = isSettled(observed, layout) ? observed : await Observation.take(this.owner);
    const outdated = outdatedQueues(built, layout);
    const ports = datapathPorts(built, desired, layout, this.extras).map((port) =>
      outdated.includes(port.ifindex) || !built.layout.queues.has(port.ifindex)
        ? { ...port, queue: undefined }
        : port,
    );
    this.datapath.devices.replace(datapathDevices(built));
    this.writer.rewrite(settings, ports);
    swapPrograms(built, layout, this.programs);
    // An earlier version's queue takes a while to empty, and cannot be put back afterwards. So the
    // new programs get their tracepoint now.
    if (built.layout.oldQueues.size > 0) this.switchTracepoint(desired.wantsTracepoint);
    // After the swap, since an earlier version's programs read another port table.
    await rebuildQueues(built, layout, this.programs);
    await prune(built, layout);
    const done = await Observation.take(this.owner);
    releaseUnusedPrograms(done);
    this.backoff.forgetAllBut(desired.refusals);
    this.publish(done, new Desired(desired.configured, done, this.backoff.postponed()));
  }

  private async rollBack(earlier: Observation): Promise<void> {
    const before = earlier.layout;
    const observed = await makeRoomForClsacts(await Observation.take(this.owner), before);
    for (const [port, queue] of before.queues) {
      const needed = [port, ifbOf(queue) ?? port];
      if (!needed.every((it) => observed.devices.at(it))) before.queues.delete(port);
    }
    this.avoidUnusableQueues(observed, before);
    if (before.hold !== 'whole' || observed.layout.hold !== 'whole') this.writer.stopHolds();
    await withProgramsOf(earlier, this.programs, async (programs) => {
      await build(observed, before, programs);
      const built = await Observation.take(this.owner);
      swapPrograms(built, before, programs);
      await rebuildQueues(built, before, programs);
      await prune(built, before);
    });
    await this.refresh();
  }

  /** Writes the port table for what is attached now, and updates the states that the API shows. */
  private publish(observed: Observation, desired: Desired): void {
    const ports = datapathPorts(observed, desired, observed.layout, this.extras);
    this.datapath.devices.replace(datapathDevices(observed));
    this.writer.write(desired.settings, ports);
    this.wantsTracepoint = desired.wantsTracepoint;
    if (!this.takingOver) this.switchTracepoint(this.wantsTracepoint);
    this.portDevices = [...desired.ports.values()].flatMap(({ device }) =>
      observed.devices.withLowers(device),
    );
    const states = portStates(observed, desired, ports, this.repairs);
    for (const name of this.repairs.keys()) if (!states.has(name)) this.repairs.delete(name);
    for (const [name, state] of states) {
      if (!state.attached || this.states.get(name)?.attached) continue;
      const repairs = (this.repairs.get(name) ?? -1) + 1;
      this.repairs.set(name, repairs);
      states.set(name, { ...state, repairs });
    }
    this.states = states;
    this.observed = observed;
    this.uplinks = uplinksOf(observed, desired);
    this.awaitsXdpHook = desired.awaitsXdpHook;
    // Poll the links that should exist, not those that do: one may have gone during this repair.
    this.linkPaths = [...desired.layout.attachments.values()]
      .filter(({ via }) => via === 'link')
      .map(({ ifindex, hook }) => this.owner.linkPath(ifindex, hook));
  }
}

function programFor(device: Device, placement: Placement): ProgramName {
  if (placement === 'xdp') return 'xdp_ingress';
  if (placement !== 'ingress' && placement !== 'egress') return `tc_${placement}`;
  return framingOf(device) === 'ip' ? `tc_${placement}_l3` : `tc_${placement}`;
}

function isSettled(observed: Observation, layout: Layout): boolean {
  return (
    observed.deadPins.length === 0 &&
    isDeepStrictEqual(observed.layout, layout) &&
    outdatedQueues(observed, layout).length === 0
  );
}
