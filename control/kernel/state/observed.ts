import { type Direction, kernelHasTcx, readLink, tcxPrograms } from '../../bpf/links.js';
import { Devices, isUp, kindOf, nativeXdpProgramOf } from '../sys/devices.js';
import { type HoldEnds, holdStateOf } from './hold.js';
import { DIRECTIONS, hookKey, Layout } from './layout.js';
import type { Owner } from './owner.js';
import { portOfRelay, readRelay } from './relay.js';
import { readShaperTree, type ShaperTree } from './shaper-tree.js';
import { type Filter, isRule, readFilters } from '../sys/filters.js';
import { type Flowtable, readFlowtables } from '../sys/flowtables.js';
import { readQdiscs } from '../sys/qdiscs.js';
import { xdpAbilities, type XdpAbility } from '../sys/xdp.js';

/** The kernel's networking as it stands, and which part of it is ours. */
export class Observation {
  readonly layout = new Layout();
  /** The program on each of our attachments and other filters, by `hookKey`. */
  readonly programIds = new Map<string, number>();
  /** Pins of links that are attached to nothing here. */
  readonly deadPins: string[] = [];
  /** The whole shapers on our IFBs, by the name of the IFB. */
  readonly shaperTrees = new Map<string, ShaperTree>();
  readonly holdEnds: HoldEnds;
  readonly qdiscs = readQdiscs();
  readonly hasTcx = kernelHasTcx();
  private readonly filtersByHook = new Map<string, Filter[]>();
  private readonly tcxByHook = new Map<string, number[]>();
  private xdpByIndex: Map<number, XdpAbility> | undefined;

  static async take(owner: Owner): Promise<Observation> {
    return new Observation(owner, await readFlowtables(), await Devices.read());
  }

  private constructor(
    readonly owner: Owner,
    readonly flowtables: readonly Flowtable[],
    readonly devices: Devices,
  ) {
    this.holdEnds = {
      program: devices.all.find((it) => owner.isHoldEnd(it, 'program')),
      sleep: devices.all.find((it) => owner.isHoldEnd(it, 'sleep')),
    };
    this.findLinks();
    this.findFilters();
    this.findShapers();
    this.findRelays();
    this.findHold();
  }

  xdpAbility(ifindex: number): XdpAbility | undefined {
    return (this.xdpByIndex ??= xdpAbilities(this.devices)).get(ifindex);
  }

  /** Whether another's filter on this side of the device redirects packets to an IFB. */
  redirectsToIfb(ifindex: number, direction: Direction): boolean {
    return this.foreignRules(ifindex, direction)
      .flatMap(({ actions }) => actions)
      .map(({ mirred }) => mirred?.takesPacket && this.devices.at(mirred.ifindex))
      .some((target) => target && kindOf(target) === 'ifb');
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
        device &&
        (hook === 'xdp'
          ? [nativeXdpProgramOf(device)]
          : this.tcx(ifindex, hook === 'relay' ? 'egress' : hook));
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
            const slot = ifindex === this.holdEnds.program?.ifindex ? 'hold' : 'bypass';
            this.programIds.set(hookKey(ifindex, slot), filter.program.id);
            if (slot === 'bypass') this.layout.bypasses.set(ifindex, filter.preference);
          } else if (this.owner.ownsRedirect(filter)) {
            const target = this.devices.at(filter.actions[0]?.mirred?.ifindex ?? 0);
            this.programIds.set(hookKey(ifindex, 'queue'), filter.program?.id ?? 0);
            this.layout.redirects.set(ifindex, target?.ifname ?? '');
          }
        }
      }
    }
  }

  private findRelays(): void {
    for (const device of this.devices.all.filter((it) => this.owner.ownsRelay(it))) {
      const [port, targets] = [portOfRelay(device), readRelay(device.ifindex)];
      const ifb = targets?.port === port ? this.devices.at(targets.queue) : undefined;
      this.layout.relays.set(port, ifb?.ifname ?? '');
    }
  }

  private findHold(): void {
    const ifindex = this.holdEnds.program?.ifindex ?? 0;
    const hasProgram = this.programIds.has(hookKey(ifindex, 'hold'));
    this.layout.hold = holdStateOf(this.holdEnds, this.qdiscs, hasProgram);
  }

  private findShapers(): void {
    for (const device of this.devices.all.filter((it) => this.owner.ownsIfb(it))) {
      const tree = readShaperTree(this.qdiscs, device.ifindex);
      if (tree) this.shaperTrees.set(device.ifname, tree);
      this.layout.shapers.set(device.ifname, {
        portIfindex: Number(device.ifname.replace(/^\D+/, '')),
        mtu: device.mtu,
        up: isUp(device),
        rateBytesPerSecond: tree?.rateBytesPerSecond,
      });
    }
  }
}
