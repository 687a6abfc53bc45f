import { isDeepStrictEqual } from 'node:util';
import type { Datapath, ProgramName } from '../bpf/datapath.js';
import { isLinkAttached } from '../bpf/links.js';
import type { ApplyOptions, PortState } from '../clock.js';
import { messageOf, OperatorError } from '../errors.js';
import type { Settings } from '../settings.js';
import { Backoff } from './backoff.js';
import { build, prune, switchRedirects, swapPrograms } from './apply/converge.js';
import { Desired, type Problem } from './state/desired.js';
import { type Device, framingOf, isUp } from './sys/devices.js';
import type { Programs } from './apply/programs.js';
import { RefusedChange } from './sys/iproute2.js';
import { HOLD_KEY } from './state/hold.js';
import { Layout, type Slot } from './state/layout.js';
import { Observation } from './state/observed.js';
import type { Owner } from './state/owner.js';
import { keepProgram, releaseUnusedPrograms, withProgramsOf } from './apply/program-pins.js';
import { outdatedRedirects, removeRedirects } from './apply/redirects.js';
import { outdatedShapers, rebuildShapers } from './apply/shapers.js';
import { PortWriter } from './apply/port-writer.js';
import { datapathPorts } from './state/datapath-ports.js';
import { portStates } from './state/status.js';

/** Moves the kernel to what the settings ask. Its caller makes one call at a time. */
export class Reconciler {
  states: ReadonlyMap<string, PortState> = new Map();
  /** The last settings that were applied whole. */
  settings: Settings | undefined;
  /** A port waits for its XDP hook. Even our own program holds it briefly after being unpinned. */
  awaitsXdpHook = false;
  /** The devices of the ports and those below them, as last observed. */
  portDevices: readonly Device[] = [];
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
  ) {
    // The tracepoint is attached before a port relies on it, and `publish` detaches it afterwards.
    // During a takeover the earlier daemon's stays, since its programs may have to be put back.
    this.writer = new PortWriter(datapath, () => {
      if (!this.takingOver) switchTracepoint(true);
    });
  }

  private readonly canTrackTx = (): boolean => this.datapath.canTrackTx();

  private readonly programs: Programs = (device, slot) => {
    const fd = this.datapath.program(programFor(device, slot));
    keepProgram(this.owner, fd);
    return fd;
  };

  /** Applies new settings whole, or leaves the kernel as it was. */
  async apply(settings: Settings, { awaitAbsent }: ApplyOptions = {}): Promise<void> {
    const observed = await Observation.take(this.owner);
    const desired = new Desired(
      settings,
      observed,
      this.backoff.held(this.unchangedPorts(settings, observed)),
    );
    for (const [name, problem] of desired.problems) {
      if (awaitAbsent && desired.waiting.has(name)) continue;
      // An interface that has gone since it was configured must not block changes to the others.
      if (!isDeepStrictEqual(settings.ports.get(name), this.settings?.ports.get(name)))
        throw portError(name, problem);
    }
    this.takingOver = !this.settings && observed.layout.attachments.size > 0;
    try {
      await this.converge(observed, desired).catch((error: unknown) =>
        this.goOnWithoutHold(error, desired),
      );
    } catch (error) {
      const failure = withPortName(error, desired);
      await this.rollBack(observed).catch((cause: unknown) => {
        const message = `${messageOf(failure)}; undoing the change failed too: ${messageOf(cause)}`;
        throw new OperatorError(message, { cause });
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
      const observed = await Observation.take(this.owner);
      const desired = new Desired(this.settings, observed, this.backoff.held());
      if (isSettled(observed, desired.layout)) {
        this.backoff.forgetAllBut(desired.refusals);
        return this.publish(observed, desired);
      }
      this.removeDeadRedirects(observed);
      this.showDamage(observed, desired);
      onDamage();
      try {
        return await this.converge(observed, desired);
      } catch (error) {
        // The other ports are repaired without the part that was refused.
        if (error instanceof RefusedChange && this.backoff.hold(error)) continue;
        await this.refresh();
        throw withPortName(error, desired);
      }
    }
  }

  /**
   * Updates the maps and the ports' states. Repairs nothing, but removes redirects to a dead IFB.
   */
  async refresh(): Promise<void> {
    if (!this.settings) return;
    let observed = await Observation.take(this.owner);
    if (this.removeDeadRedirects(observed)) observed = await Observation.take(this.owner);
    this.publish(observed, new Desired(this.settings, observed, this.backoff.held()));
  }

  /** A hold device that the kernel has refused is no damage, even while it is tried again. */
  private showDamage(observed: Observation, { settings, refusals }: Desired): void {
    const refusal = this.backoff.last(HOLD_KEY);
    const held = refusal ? new Map(refusals).set(HOLD_KEY, refusal) : refusals;
    const desired = new Desired(settings, observed, held);
    const ports = datapathPorts(observed, desired, observed.layout, this.canTrackTx);
    this.states = portStates(observed, desired, ports, this.repairs);
  }

  /** Ports work without the hold device, so its refusal does not fail a change. */
  private async goOnWithoutHold(error: unknown, { settings, refusals }: Desired): Promise<void> {
    if (!(error instanceof RefusedChange) || error.ifindex !== HOLD_KEY) throw error;
    this.backoff.hold(error);
    const observed = await Observation.take(this.owner);
    const held = new Map(refusals).set(HOLD_KEY, error);
    await this.converge(observed, new Desired(settings, observed, held));
  }

  /** Removes the redirects whose queue device is down or gone. False if there are none. */
  private removeDeadRedirects(observed: Observation): boolean {
    const safe = new Layout();
    for (const [ifindex, ifbName] of observed.layout.redirects) {
      const ifb = observed.devices.named(ifbName);
      if (ifb && isUp(ifb)) safe.redirects.set(ifindex, ifbName);
    }
    this.writer.patch(outdatedRedirects(observed, safe), { queueIfindex: undefined });
    return removeRedirects(observed, safe).length > 0;
  }

  /**
   * Tells by ifindex whether `settings` leaves a port as it is. A changed one skips its backoff.
   */
  private unchangedPorts(settings: Settings, observed: Observation): (ifindex: number) => boolean {
    return (ifindex) => {
      const name = observed.devices.at(ifindex)?.ifname ?? '';
      const port = settings.ports.get(name);
      return !!port && isDeepStrictEqual(port, this.settings?.ports.get(name));
    };
  }

  private async converge(observed: Observation, desired: Desired): Promise<void> {
    const { layout, settings } = desired;
    if (observed.layout.hold !== 'whole') this.writer.stopHolds();
    await build(observed, layout, this.programs);
    // New IFBs and XDP programs change what goes into the maps, so look again.
    const built = isSettled(observed, layout) ? observed : await Observation.take(this.owner);
    const ports = datapathPorts(built, desired, layout, this.canTrackTx);
    // A port whose entry names a queue corrects only the packets that come back from that IFB. So
    // the entry stops naming it before the redirect goes, and names it only once the redirect
    // exists.
    this.writer.patch(outdatedRedirects(built, layout), { queueIfindex: undefined });
    switchRedirects(built, layout, this.programs);
    this.writer.rewrite(settings, ports);
    swapPrograms(built, layout, this.programs);
    // Replacing a root qdisc drops packets, so traffic bypasses the queue until `publish`. This
    // comes after the swap, since an earlier version's programs may read another port table.
    this.writer.patch(outdatedShapers(built, layout), { queueIfindex: undefined });
    await rebuildShapers(built, layout);
    const queued = [...desired.ports].filter(([, port]) => port.settings.queue);
    await prune(
      built,
      layout,
      queued.map(([ifindex]) => ifindex),
    );
    const done = await Observation.take(this.owner);
    releaseUnusedPrograms(done);
    this.backoff.forgetAllBut(desired.refusals);
    this.publish(done, new Desired(settings, done, this.backoff.held()));
  }

  private async rollBack(earlier: Observation): Promise<void> {
    const before = earlier.layout;
    const observed = await Observation.take(this.owner);
    for (const [ifindex, ifbName] of before.redirects) {
      if (!observed.devices.at(ifindex) || !ifbName) before.redirects.delete(ifindex);
    }
    if (before.hold !== 'whole' || observed.layout.hold !== 'whole') this.writer.stopHolds();
    await withProgramsOf(earlier, this.programs, async (programs) => {
      await build(observed, before, programs);
      const built = await Observation.take(this.owner);
      switchRedirects(built, before, programs);
      swapPrograms(built, before, programs);
      await prune(built, before);
    });
    await this.refresh();
  }

  /** Writes the port table for what is attached now, and updates the states that the API shows. */
  private publish(observed: Observation, desired: Desired): void {
    const ports = datapathPorts(observed, desired, observed.layout, this.canTrackTx);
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
    this.awaitsXdpHook = desired.awaitsXdpHook;
    // Poll the links that should exist, not those that do: one may have gone during this repair.
    this.linkPaths = [...desired.layout.attachments.values()]
      .filter(({ via }) => via === 'link')
      .map(({ ifindex, hook }) => this.owner.linkPath(ifindex, hook));
  }
}

function programFor(device: Device, slot: Slot): ProgramName {
  if (slot === 'xdp') return 'xdp_ingress';
  if (slot === 'hold' || slot === 'bypass') return `tc_${slot}`;
  return framingOf(device) === 'ip' ? `tc_${slot}_l3` : `tc_${slot}`;
}

function isSettled(observed: Observation, layout: Layout): boolean {
  return (
    observed.deadPins.length === 0 &&
    isDeepStrictEqual(observed.layout, layout) &&
    outdatedShapers(observed, layout).length === 0
  );
}

function portError(name: string, { reason, key }: Problem, options?: ErrorOptions): OperatorError {
  return new OperatorError(`${name}: ${reason}`, { ...options, key: ['ports', name, ...key] });
}

/** Names the port, and its key in the configuration, for which a change was refused. */
function withPortName(error: unknown, desired: Desired): unknown {
  if (!(error instanceof RefusedChange)) return error;
  const name = desired.ports.get(error.ifindex)?.name;
  if (name === undefined) return error;
  const key = error.setting ? [error.setting] : [];
  return portError(name, { reason: error.message, key }, { cause: error });
}
