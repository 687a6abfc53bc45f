import { isDeepStrictEqual } from 'node:util';
import type { Datapath, DatapathPort } from '../bpf/datapath.js';
import { isLinkAttached } from '../bpf/links.js';
import type { ApplyOptions, PortState } from '../clock.js';
import { messageOf, OperatorError } from '../errors.js';
import type { Settings } from '../settings.js';
import { Backoff } from './backoff.js';
import { build, prune, steer, swap } from './apply/converge.js';
import { Desired, type Problem } from './state/desired.js';
import { type Device, framingOf, isUp, isUpNow } from './sys/devices.js';
import type { Programs } from './apply/programs.js';
import { RefusedChange } from './sys/iproute2.js';
import { Layout } from './state/layout.js';
import { Observation } from './state/observed.js';
import type { Owner } from './state/owner.js';
import { keepProgram, releaseUnusedPrograms, withProgramsOf } from './apply/program-pins.js';
import { outdatedRedirects, removeRedirects } from './apply/redirects.js';
import { datapathPorts, portStates } from './state/status.js';

/** Moves the kernel to what the settings ask. Its caller makes one call at a time. */
export class Reconciler {
  states: ReadonlyMap<string, PortState> = new Map();
  /** The last settings that were applied whole. */
  settings: Settings | undefined;
  /** See `Desired`. Our own program too stays on its hook for a moment after losing its pin. */
  awaitsXdpHook = false;
  /** The devices of the ports and those below them, as last observed. */
  portDevices: readonly Device[] = [];
  /** An earlier daemon's programs are running, and are put back if the first `apply` fails. */
  private takingOver = false;
  private wantsTracepoint = false;
  private written: { settings: Settings; ports: readonly DatapathPort[] } | undefined;
  private readonly backoff = new Backoff();
  /** Has every port that has ever been attached. */
  private readonly repairs = new Map<string, number>();
  private linkPaths: readonly string[] = [];

  constructor(
    private readonly owner: Owner,
    private readonly datapath: Datapath,
    /** Attaches or detaches the driver's tracepoint. It does not throw. */
    private readonly switchTracepoint: (on: boolean) => void,
  ) {}

  private readonly canTrackTx = (): boolean => this.datapath.canTrackTx();

  private readonly programs: Programs = (device, hook) => {
    const suffix = framingOf(device) === 'ip' ? '_l3' : '';
    const fd = this.datapath.program(hook === 'xdp' ? 'xdp_ingress' : `tc_${hook}${suffix}`);
    keepProgram(this.owner, fd);
    return fd;
  };

  /** Applies new settings whole, or leaves the kernel as it was. */
  async apply(settings: Settings, { awaitAbsent }: ApplyOptions = {}): Promise<void> {
    const seen = await Observation.take(this.owner);
    const desired = new Desired(settings, seen, this.backoff.held(this.unchanged(settings, seen)));
    for (const [name, problem] of desired.problems) {
      if (awaitAbsent && desired.waiting.has(name)) continue;
      // An interface that has gone since it was configured must not block changes to the others.
      if (!isDeepStrictEqual(settings.ports.get(name), this.settings?.ports.get(name)))
        throw portError(name, problem);
    }
    this.takingOver = !this.settings && seen.layout.attachments.size > 0;
    try {
      await this.converge(seen, desired);
    } catch (error) {
      const failure = blame(error, desired);
      await this.rollBack(seen).catch((cause: unknown) => {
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

  /** Whether there is work that no netlink event announces: a lost link, or a repair to try again. */
  needsMending(): boolean {
    return this.backoff.isDue() || !this.linkPaths.every(isLinkAttached);
  }

  /** Stops XDP forwarding to devices at once, since they lose every frame until then. */
  avoidInXdp(ifindexes: readonly number[]): void {
    this.amend(ifindexes, { xdpTransmits: false });
  }

  /**
   * Brings the kernel back to the settings in force, as far as its interfaces allow. `onDamage` is
   * called when the states show what is to be mended.
   */
  async mend(onDamage: () => void): Promise<void> {
    if (!this.settings) return;
    this.backoff.beginRound();
    for (;;) {
      const seen = await Observation.take(this.owner);
      const desired = new Desired(this.settings, seen, this.backoff.held());
      if (isSettled(seen, desired.layout)) {
        this.backoff.forgetAllBut(desired.refusals);
        return this.publish(seen, desired);
      }
      this.freeTraffic(seen);
      const ports = datapathPorts(seen, desired, seen.layout, this.canTrackTx);
      this.states = this.statesOf(seen, desired, ports);
      onDamage();
      try {
        return await this.converge(seen, desired);
      } catch (error) {
        // The other ports are mended without the part that was refused.
        if (error instanceof RefusedChange && this.backoff.hold(error)) continue;
        await this.review();
        throw blame(error, desired);
      }
    }
  }

  /** Updates the maps and the ports' states, and frees traffic that is redirected into nothing. */
  async review(): Promise<void> {
    if (!this.settings) return;
    let seen = await Observation.take(this.owner);
    if (this.freeTraffic(seen)) seen = await Observation.take(this.owner);
    this.publish(seen, new Desired(this.settings, seen, this.backoff.held()));
  }

  /** Removes the redirects whose queue device is down or gone. False if there are none. */
  private freeTraffic(seen: Observation): boolean {
    const safe = new Layout();
    for (const [ifindex, ifbName] of seen.layout.redirects) {
      const ifb = seen.devices.named(ifbName);
      if (ifb && isUp(ifb)) safe.redirects.set(ifindex, ifbName);
    }
    this.amend(outdatedRedirects(seen, safe), { queueIfindex: undefined });
    return removeRedirects(seen, safe).length > 0;
  }

  /** Picks out the devices whose ports `settings` leaves as they are. */
  private unchanged(settings: Settings, seen: Observation): (ifindex: number) => boolean {
    return (ifindex) => {
      const name = seen.devices.at(ifindex)?.ifname ?? '';
      const port = settings.ports.get(name);
      return !!port && isDeepStrictEqual(port, this.settings?.ports.get(name));
    };
  }

  private async converge(seen: Observation, desired: Desired): Promise<void> {
    const { layout, settings } = desired;
    await build(seen, layout, this.programs);
    // New IFBs and XDP programs change what goes into the maps, so look again.
    const built = isSettled(seen, layout) ? seen : await Observation.take(this.owner);
    const ports = datapathPorts(built, desired, layout, this.canTrackTx);
    // The port's entry switches the redirect and the stamping together, so it names the queue only
    // while the redirect exists.
    this.amend(outdatedRedirects(built, layout), { queueIfindex: undefined });
    steer(built, layout, this.programs);
    this.written = undefined;
    this.write(settings, ports);
    swap(built, layout, this.programs);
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
    const seen = await Observation.take(this.owner);
    for (const [ifindex, ifbName] of before.redirects) {
      if (!seen.devices.at(ifindex) || !ifbName) before.redirects.delete(ifindex);
    }
    await withProgramsOf(earlier, this.programs, async (programs) => {
      await build(seen, before, programs);
      const built = await Observation.take(this.owner);
      steer(built, before, programs);
      swap(built, before, programs);
      await prune(built, before);
    });
    await this.review();
  }

  private amend(ifindexes: readonly number[], change: Partial<DatapathPort>): void {
    if (!this.written || ifindexes.length === 0) return;
    const ports = this.written.ports.map((port) =>
      ifindexes.includes(port.ifindex) ? { ...port, ...change } : port,
    );
    this.write(this.written.settings, ports);
  }

  private write(settings: Settings, ports: readonly DatapathPort[]): void {
    // No port names a queue that the guard does not know.
    const queues = ports.flatMap(({ queueIfindex }) => queueIfindex ?? []);
    this.datapath.queues.add(queues, isUpNow);
    if (settings === this.written?.settings && isDeepStrictEqual(ports, this.written.ports)) return;
    this.written = undefined;
    // The tracepoint goes on before a port relies on it; `publish` takes it off afterwards. During a
    // takeover the earlier daemon's stays, since its programs may have to be put back.
    if (!this.takingOver && ports.some(({ txTrack }) => txTrack)) this.switchTracepoint(true);
    this.datapath.configure(settings, ports);
    this.datapath.queues.retain(queues);
    this.written = { settings, ports };
  }

  private statesOf(
    seen: Observation,
    desired: Desired,
    ports: readonly DatapathPort[],
  ): Map<string, PortState> {
    return portStates(seen, desired, ports, this.repairs);
  }

  private publish(seen: Observation, desired: Desired): void {
    const ports = datapathPorts(seen, desired, seen.layout, this.canTrackTx);
    this.write(desired.settings, ports);
    this.wantsTracepoint = desired.wantsTracepoint;
    if (!this.takingOver) this.switchTracepoint(this.wantsTracepoint);
    this.portDevices = [...desired.ports.values()].flatMap(({ device }) =>
      seen.devices.withLowers(device),
    );
    const states = this.statesOf(seen, desired, ports);
    for (const name of this.repairs.keys()) if (!states.has(name)) this.repairs.delete(name);
    for (const [name, state] of states) {
      if (!state.attached || this.states.get(name)?.attached) continue;
      const repairs = (this.repairs.get(name) ?? -1) + 1;
      this.repairs.set(name, repairs);
      states.set(name, { ...state, repairs });
    }
    this.states = states;
    this.awaitsXdpHook = desired.awaitsXdpHook;
    // Not those that were seen: a link may have gone during the repair of something else.
    this.linkPaths = [...desired.layout.attachments.values()]
      .filter(({ via }) => via === 'link')
      .map(({ ifindex, hook }) => this.owner.linkPath(ifindex, hook));
  }
}

function isSettled(seen: Observation, layout: Layout): boolean {
  return seen.deadPins.length === 0 && isDeepStrictEqual(seen.layout, layout);
}

function portError(name: string, { reason, key }: Problem, options?: ErrorOptions): OperatorError {
  return new OperatorError(`${name}: ${reason}`, { ...options, key: ['ports', name, ...key] });
}

/** Names the port, and its key in the configuration, for which a change was refused. */
function blame(error: unknown, desired: Desired): unknown {
  if (!(error instanceof RefusedChange)) return error;
  const name = desired.ports.get(error.ifindex)?.name;
  if (name === undefined) return error;
  const key = error.setting ? [error.setting] : [];
  return portError(name, { reason: error.message, key }, { cause: error });
}
