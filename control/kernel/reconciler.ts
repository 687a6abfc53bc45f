import { isDeepStrictEqual } from 'node:util';
import type { Datapath, DatapathPort } from '../bpf/datapath.js';
import type { PortState } from '../clock.js';
import { messageOf, OperatorError } from '../errors.js';
import type { Settings } from '../settings.js';
import { build, prune, steer } from './converge.js';
import { Desired } from './desired.js';
import { framingOf, isUp } from './devices.js';
import { type Programs, replacePrograms } from './hooks.js';
import { RefusedChange } from './iproute.js';
import { Layout } from './layout.js';
import { Observation } from './observe.js';
import type { Owner } from './owner.js';
import { outdatedRedirects, removeRedirects } from './redirects.js';
import { datapathPorts, portStates } from './survey.js';

/** Moves the kernel to what the settings ask. Its caller makes one call at a time. */
export class Reconciler {
  states: ReadonlyMap<string, PortState> = new Map();
  /** The last settings that were applied whole. */
  private settings: Settings | undefined;
  private written: { settings: Settings; ports: readonly DatapathPort[] } | undefined;

  constructor(
    private readonly owner: Owner,
    private readonly datapath: Datapath,
  ) {}

  private readonly programs: Programs = (device, hook) => {
    if (hook === 'xdp') return this.datapath.program('xdp_ingress');
    return this.datapath.program(framingOf(device) === 'ip' ? `tc_${hook}_l3` : `tc_${hook}`);
  };

  /** Applies new settings whole, or leaves the kernel as it was. */
  async apply(settings: Settings): Promise<void> {
    const seen = await Observation.take(this.owner);
    const desired = new Desired(settings, seen);
    for (const [name, problem] of desired.problems) {
      // An interface that has gone since it was configured must not block changes to the others.
      if (!isDeepStrictEqual(settings.ports.get(name), this.settings?.ports.get(name)))
        throw problem;
    }
    try {
      await this.converge(seen, desired);
    } catch (error) {
      const failure = blame(error, desired);
      await this.rollBack(seen.layout).catch((cause: unknown) => {
        const message = `${messageOf(failure)}; undoing the change failed too: ${messageOf(cause)}`;
        throw new OperatorError(message, { cause });
      });
      throw failure;
    }
    this.settings = settings;
  }

  /** Brings the kernel back to the settings in force, as far as its interfaces allow. */
  async mend(): Promise<void> {
    if (!this.settings) return;
    const seen = await Observation.take(this.owner);
    const desired = new Desired(this.settings, seen);
    if (isSettled(seen, desired.layout)) return this.publish(seen, desired);
    try {
      await this.converge(seen, desired);
    } catch (error) {
      await this.review();
      throw blame(error, desired);
    }
  }

  /** Updates the maps and the ports' states, and frees traffic that is redirected into nothing. */
  async review(): Promise<void> {
    if (!this.settings) return;
    let seen = await Observation.take(this.owner);
    const safe = new Layout();
    for (const [ifindex, ifbName] of seen.layout.redirects) {
      const ifb = seen.devices.named(ifbName);
      if (ifb && isUp(ifb)) safe.redirects.set(ifindex, ifbName);
    }
    if ((await removeRedirects(seen, safe)).length > 0) seen = await Observation.take(this.owner);
    this.publish(seen, new Desired(this.settings, seen));
  }

  private async converge(seen: Observation, desired: Desired): Promise<void> {
    const { layout, settings } = desired;
    await build(seen, layout, this.programs);
    this.forgetQueues(outdatedRedirects(seen, layout));
    await steer(seen, layout, this.programs);
    // The maps must be right before a program is replaced or removed. New IFBs and XDP programs
    // change what goes into them, so look again.
    const built = isSettled(seen, layout) ? seen : await Observation.take(this.owner);
    this.written = undefined;
    this.write(settings, datapathPorts(built, desired, built.layout));
    replacePrograms(built, layout, this.programs);
    await prune(built, layout);
    const done = await Observation.take(this.owner);
    this.publish(done, new Desired(settings, done));
  }

  private async rollBack(before: Layout): Promise<void> {
    const seen = await Observation.take(this.owner);
    for (const [ifindex, ifbName] of before.redirects) {
      if (!seen.devices.at(ifindex) || !ifbName) before.redirects.delete(ifindex);
    }
    await build(seen, before, this.programs);
    await steer(seen, before, this.programs);
    await prune(seen, before);
    await this.review();
  }

  /** A port with a queue stamps only what comes back from it, so this precedes the redirect's end. */
  private forgetQueues(ifindexes: readonly number[]): void {
    if (!this.written || ifindexes.length === 0) return;
    const ports = this.written.ports.map((port) =>
      ifindexes.includes(port.ifindex) ? { ...port, queueIfindex: undefined } : port,
    );
    this.write(this.written.settings, ports);
  }

  private write(settings: Settings, ports: readonly DatapathPort[]): void {
    if (settings === this.written?.settings && isDeepStrictEqual(ports, this.written.ports)) return;
    this.written = undefined;
    this.datapath.configure(settings, ports);
    this.written = { settings, ports };
  }

  private publish(seen: Observation, desired: Desired): void {
    const ports = datapathPorts(seen, desired, seen.layout);
    this.write(desired.settings, ports);
    this.states = portStates(seen, desired, ports);
  }
}

function isSettled(seen: Observation, layout: Layout): boolean {
  return seen.deadPins.length === 0 && isDeepStrictEqual(seen.layout, layout);
}

/** Names the port, and its key in the configuration, for which a change was refused. */
function blame(error: unknown, desired: Desired): unknown {
  if (!(error instanceof RefusedChange)) return error;
  const name = desired.ports.get(error.ifindex)?.name;
  if (name === undefined) return error;
  const key = ['ports', name, ...(error.setting ? [error.setting] : [])];
  return new OperatorError(`${name}: ${error.message}`, { key, cause: error });
}
