import type { Direction } from '../../bpf/links.js';
import { type HoldEnds, holdStateOf } from '../parts/hold.js';
import { DIRECTIONS, hookKey, type HookQdisc, Layout } from '../parts/layout.js';
import type { Owner } from '../parts/owner.js';
import { macvlanNameFor, type Queue, type QueueId, queueOf } from '../parts/queue.js';
import { type ShaperTree, shaperTreeOf } from '../parts/shaper-tree.js';
import { type Device, type Devices, isUp, kindOf, nativeXdpProgramOf } from '../sys/devices.js';
import { type Filter, isRule } from '../sys/filters.js';
import type { Qdiscs } from '../sys/qdiscs.js';
import { findOldQueues } from '../upgrade/old-queues.js';
import { type Facts, type Pins, readFacts } from './facts.js';

interface QueueDevices {
  readonly relay: Device;
  readonly macvlan: Device | undefined;
}

/** The kernel's networking at one moment, and which part of it is ours. Only `take` reads it. */
export class Observation {
  readonly layout = new Layout();
  /** The program on each of our attachments and other filters, by `hookKey`. */
  readonly programIds = new Map<string, number>();
  /** Pins of links that are attached to nothing here. */
  readonly deadPins: string[] = [];
  readonly queueDevices = new Map<QueueId, QueueDevices>();
  /** The whole shapers of our queues. */
  readonly shaperTrees = new Map<QueueId, ShaperTree>();
  readonly holdEnds: HoldEnds;
  readonly owner: Owner;
  readonly devices: Devices;
  readonly qdiscs: Qdiscs;
  readonly pins: Pins;

  static async take(owner: Owner): Promise<Observation> {
    return new Observation(await readFacts(owner));
  }

  constructor(readonly facts: Facts) {
    const { owner, devices, qdiscs, pins } = facts;
    [this.owner, this.devices, this.qdiscs, this.pins] = [owner, devices, qdiscs, pins];
    this.holdEnds = {
      program: devices.all.find((it) => owner.isHoldEnd(it, 'program')),
      sleep: devices.all.find((it) => owner.isHoldEnd(it, 'sleep')),
    };
    this.findLinks();
    this.findFilters();
    this.findQueues();
    this.findHold();
  }

  /** The state once these devices have a new, empty clsact or ingress qdisc in place of their own. */
  withHookQdiscs(ifindexes: readonly number[], kind: HookQdisc, isOurs: boolean): Observation {
    if (ifindexes.length === 0) return this;
    const { qdiscs, pins } = this;
    const [hooks, filters] = [new Map(qdiscs.hooks), new Map(this.facts.filters)];
    for (const ifindex of ifindexes) {
      const old = hooks.get(ifindex);
      if (old) hooks.set(ifindex, { ...old, kind });
      for (const side of DIRECTIONS) filters.delete(hookKey(ifindex, side));
    }
    const others = pins.qdiscMarks.filter(({ ifindex }) => !ifindexes.includes(ifindex));
    const qdiscMarks = others.concat(isOurs ? ifindexes.map((ifindex) => ({ ifindex, kind })) : []);
    const changed = { filters, qdiscs: { ...qdiscs, hooks }, pins: { ...pins, qdiscMarks } };
    return new Observation({ ...this.facts, ...changed });
  }

  withIngressFilters(ifindex: number, all: readonly Filter[]): Observation {
    const filters = new Map(this.facts.filters).set(hookKey(ifindex, 'ingress'), all);
    return new Observation({ ...this.facts, filters });
  }

  nameOf(ifindex: number): string {
    return this.devices.at(ifindex)?.ifname ?? String(ifindex);
  }

  /** The IFBs to which the filters of others on this side of the device redirect packets. */
  ifbsFedBy(ifindex: number, direction: Direction): Device[] {
    const onRoot = direction === 'egress' ? this.rootRules(ifindex) : [];
    return [...this.foreignRules(ifindex, direction), ...onRoot]
      .flatMap(({ actions }) => actions)
      .flatMap(({ mirred }) => (mirred?.takesPacket && this.devices.at(mirred.ifindex)) || [])
      .filter((target) => kindOf(target) === 'ifb');
  }

  redirectsToIfb(ifindex: number, direction: Direction): boolean {
    return this.ifbsFedBy(ifindex, direction).length > 0;
  }

  /** The filters on the device's root qdisc. */
  rootRules(ifindex: number): readonly Filter[] {
    return this.filters(ifindex, 'root').filter(isRule);
  }

  filters(ifindex: number, place: Direction | 'root'): readonly Filter[] {
    return this.facts.filters.get(hookKey(ifindex, place)) ?? [];
  }

  foreignRules(ifindex: number, direction: Direction): Filter[] {
    return this.filters(ifindex, direction).filter((it) => isRule(it) && !this.owner.owns(it));
  }

  /**
   * The preference of the filter with a port's program, or else the lowest that it can take. All
   * filters at a preference must have one kind and protocol. Sharing one with other BPF filters is
   * fine, since the newest runs first.
   */
  preferenceFor(ifindex: number, direction: Direction): number {
    const filters = this.filters(ifindex, direction).filter(({ chain }) => chain === 0);
    const ours = filters.find((filter) => this.owner.ownsProgram(filter));
    if (ours) return ours.preference;
    const closed = filters.filter(({ kind, allProtocols }) => kind !== 'bpf' || !allProtocols);
    const taken = new Set(closed.map(({ preference }) => preference));
    let preference = 1;
    while (taken.has(preference)) preference++;
    return preference;
  }

  /** The IDs of the tcx programs on a hook, in running order. */
  tcx(ifindex: number, direction: Direction): readonly number[] {
    return this.facts.tcx.get(hookKey(ifindex, direction)) ?? [];
  }

  private findLinks(): void {
    for (const { ifindex, hook, path, programId, attachedTo } of this.pins.links) {
      const device = attachedTo === ifindex ? this.devices.at(ifindex) : undefined;
      const running =
        device && (hook === 'xdp' ? [nativeXdpProgramOf(device)] : this.tcx(ifindex, hook));
      if (running?.includes(programId)) {
        this.layout.attach({ ifindex, hook, via: 'link' });
        this.programIds.set(hookKey(ifindex, hook), programId);
      } else {
        this.deadPins.push(path);
      }
    }
  }

  private findFilters(): void {
    for (const ifindex of this.qdiscs.hooks.keys()) {
      for (const hook of DIRECTIONS) {
        for (const filter of this.filters(ifindex, hook)) {
          if (filter.program && this.owner.ownsProgram(filter)) {
            this.layout.attach({ ifindex, hook, via: 'filter' });
            this.programIds.set(hookKey(ifindex, hook), filter.program.id);
          } else if (filter.program && this.owner.ownsAuxiliary(filter)) {
            const atIngress = ifindex === this.holdEnds.program?.ifindex ? 'hold' : 'bypass';
            const placement = hook === 'egress' ? 'relay' : atIngress;
            this.programIds.set(hookKey(ifindex, placement), filter.program.id);
            if (placement === 'bypass') this.layout.bypasses.set(ifindex, filter.preference);
          }
        }
      }
    }
  }

  private findQueues(): void {
    for (const relay of this.devices.all.filter((it) => this.owner.ownsRelay(it))) {
      const id = queueOf(relay);
      const named = this.devices.named(macvlanNameFor(id));
      const macvlan = named && this.owner.ownsMacvlan(named) ? named : undefined;
      this.queueDevices.set(id, { relay, macvlan });
      this.layout.queues.set(id, (macvlan && this.readQueue(id, relay, macvlan)) ?? 'damaged');
    }
    for (const port of findOldQueues(this)) this.layout.oldQueues.add(port);
  }

  private readQueue(id: QueueId, relay: Device, macvlan: Device): Queue | undefined {
    // A program whose pin was lost has lost its maps too, and ours would not know its packets.
    const programId = this.programIds.get(hookKey(relay.ifindex, 'relay'));
    const hasProgram = programId !== undefined && this.pins.programIds.has(programId);
    const isGuarded = this.qdiscs.root.get(relay.ifindex)?.kind === 'pfifo';
    if (!hasProgram || !isGuarded || !isUp(relay) || !isUp(macvlan)) return undefined;
    const { mtu, ifindex } = macvlan;
    const [ifb] = this.ifbsFedBy(ifindex, 'egress');
    if (ifb) return { mtu, ifbIfindex: ifb.ifindex };
    const tree = shaperTreeOf(this.qdiscs, ifindex, this.facts.htbRates.get(ifindex));
    if (tree) this.shaperTrees.set(id, tree);
    return tree && { mtu, ...tree.rate };
  }

  private findHold(): void {
    const ifindex = this.holdEnds.program?.ifindex ?? 0;
    const hasProgram = this.programIds.has(hookKey(ifindex, 'hold'));
    const sleep = this.holdEnds.sleep?.ifindex ?? 0;
    const hasFilters = hasProgram && this.filters(sleep, 'root').length > 0;
    const rates = this.facts.htbRates.get(sleep);
    this.layout.hold = holdStateOf(this.holdEnds, this.qdiscs, rates, hasFilters);
  }
}
