import { existsSync } from 'node:fs';
import { type Direction, kernelHasTcx, readLink, tcxPrograms } from '../../bpf/links.js';
import { type Device, Devices, isUp, kindOf, nativeXdpProgramOf } from '../sys/devices.js';
import { type HoldEnds, holdStateOf } from '../parts/hold.js';
import { DIRECTIONS, hookKey, Layout } from '../parts/layout.js';
import type { Owner } from '../parts/owner.js';
import { macvlanNameFor, portOf, type Queue } from '../parts/queue.js';
import { readShaperTree, type ShaperTree } from '../parts/shaper-tree.js';
import { type Filter, isRule, readFilters } from '../sys/filters.js';
import { type Flowtable, readFlowtables } from '../sys/flowtables.js';
import { type Encryption, readCryptoOffloads } from '../sys/crypto-offload.js';
import { hasHighResolutionTimers } from '../sys/timers.js';
import { findOldQueues } from '../upgrade/old-queues.js';
import { readQdiscs } from '../sys/qdiscs.js';
import { xdpAbilities, type XdpAbility } from '../sys/xdp.js';

interface QueueDevices {
  readonly relay: Device;
  readonly macvlan: Device | undefined;
}

/** The kernel's networking as it stands, and which part of it is ours. */
export class Observation {
  readonly layout = new Layout();
  /** The program on each of our attachments and other filters, by `hookKey`. */
  readonly programIds = new Map<string, number>();
  /** Pins of links that are attached to nothing here. */
  readonly deadPins: string[] = [];
  /** By the ifindex of their port, as is the next. */
  readonly queueDevices = new Map<number, QueueDevices>();
  /** The whole shapers of our queues. */
  readonly shaperTrees = new Map<number, ShaperTree>();
  readonly holdEnds: HoldEnds;
  readonly qdiscs = readQdiscs();
  readonly hasTcx = kernelHasTcx();
  readonly hasHighResolutionTimers = hasHighResolutionTimers();
  private readonly filtersByHook = new Map<string, Filter[]>();
  private readonly rootRulesByIndex = new Map<number, Filter[]>();
  private readonly tcxByHook = new Map<string, number[]>();
  private xdpByIndex: Map<number, XdpAbility> | undefined;

  static async take(owner: Owner): Promise<Observation> {
    const [flowtables, devices] = [await readFlowtables(), await Devices.read()];
    return new Observation(owner, flowtables, devices, await readCryptoOffloads(devices));
  }

  private constructor(
    readonly owner: Owner,
    readonly flowtables: readonly Flowtable[],
    readonly devices: Devices,
    readonly cryptoOffloads: ReadonlyMap<string, Encryption>,
  ) {
    this.holdEnds = {
      program: devices.all.find((it) => owner.isHoldEnd(it, 'program')),
      sleep: devices.all.find((it) => owner.isHoldEnd(it, 'sleep')),
    };
    this.findLinks();
    this.findFilters();
    this.findQueues();
    this.findHold();
  }

  xdpAbility(ifindex: number): XdpAbility | undefined {
    return (this.xdpByIndex ??= xdpAbilities(this.devices)).get(ifindex);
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
    if (this.qdiscs.root.get(ifindex)?.isDefault !== false) return [];
    const rules = this.rootRulesByIndex.get(ifindex) ?? readFilters(ifindex, 'root').filter(isRule);
    this.rootRulesByIndex.set(ifindex, rules);
    return rules;
  }

  filters(ifindex: number, direction: Direction): readonly Filter[] {
    return this.filtersByHook.get(hookKey(ifindex, direction)) ?? [];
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
    const key = hookKey(ifindex, direction);
    const ids = this.tcxByHook.get(key) ?? (this.hasTcx ? tcxPrograms(ifindex, direction) : []);
    this.tcxByHook.set(key, ids);
    return ids;
  }

  private findLinks(): void {
    for (const { ifindex, hook, path } of this.owner.pinnedLinks()) {
      const link = readLink(path);
      const device = link.ifindex === ifindex ? this.devices.at(ifindex) : undefined;
      const running =
        device && (hook === 'xdp' ? [nativeXdpProgramOf(device)] : this.tcx(ifindex, hook));
      if (running?.includes(link.programId)) {
        this.layout.attach({ ifindex, hook, via: 'link' });
        this.programIds.set(hookKey(ifindex, hook), link.programId);
      } else {
        this.deadPins.push(path);
      }
    }
  }

  private findFilters(): void {
    for (const [ifindex, qdisc] of this.qdiscs.hooks) {
      for (const hook of qdisc.kind === 'clsact' ? DIRECTIONS : (['ingress'] as const)) {
        const filters = readFilters(ifindex, hook);
        this.filtersByHook.set(hookKey(ifindex, hook), filters);
        for (const filter of filters) {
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
      const port = portOf(relay);
      const named = this.devices.named(macvlanNameFor(port));
      const macvlan = named && this.owner.ownsMacvlan(named) ? named : undefined;
      this.queueDevices.set(port, { relay, macvlan });
      this.layout.queues.set(port, (macvlan && this.readQueue(port, relay, macvlan)) ?? 'damaged');
    }
    for (const port of findOldQueues(this)) this.layout.oldQueues.add(port);
  }

  private readQueue(port: number, relay: Device, macvlan: Device): Queue | undefined {
    // A program whose pin was lost has lost its maps too, and ours would not know its packets.
    const programId = this.programIds.get(hookKey(relay.ifindex, 'relay'));
    const hasProgram = programId !== undefined && existsSync(this.owner.programPath(programId));
    const isGuarded = this.qdiscs.root.get(relay.ifindex)?.kind === 'pfifo';
    if (!hasProgram || !isGuarded || !isUp(relay) || !isUp(macvlan)) return undefined;
    const { mtu, ifindex } = macvlan;
    const [ifb] = this.ifbsFedBy(ifindex, 'egress');
    if (ifb) return { mtu, ifbIfindex: ifb.ifindex };
    const tree = readShaperTree(this.qdiscs, ifindex);
    if (tree) this.shaperTrees.set(port, tree);
    return tree && { mtu, rateBytesPerSecond: tree.rateBytesPerSecond };
  }

  private findHold(): void {
    const ifindex = this.holdEnds.program?.ifindex ?? 0;
    const hasProgram = this.programIds.has(hookKey(ifindex, 'hold'));
    this.layout.hold = holdStateOf(this.holdEnds, this.qdiscs, hasProgram);
  }
}
