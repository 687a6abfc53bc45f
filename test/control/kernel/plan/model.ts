// A router as plain data, on which a plan's steps can be played without a kernel. It throws where
// the kernel would refuse a step. The tests beside this folder hold the steps to the real one.
import { expect } from 'vitest';
import { resolveConfig } from '../../../../control/config/resolve.js';
import { Observation } from '../../../../control/kernel/observe/observation.js';
import { DELAY_LINES, HOLD_MTU } from '../../../../control/kernel/parts/hold.js';
import { hookKey, Layout } from '../../../../control/kernel/parts/layout.js';
import { Owner } from '../../../../control/kernel/parts/owner.js';
import {
  ingressQueueOf,
  macvlanNameFor,
  relayNameFor,
} from '../../../../control/kernel/parts/queue.js';
import { LEAF, PACER, SCHEDULER } from '../../../../control/kernel/parts/shaper-tree.js';
import { mapContents } from '../../../../control/kernel/plan/datapath-ports.js';
import { Desired } from '../../../../control/kernel/plan/desired.js';
import { NOTHING_LOADED, rollbackLayout } from '../../../../control/kernel/plan/goal.js';
import { plan } from '../../../../control/kernel/plan/plan.js';
import { Devices } from '../../../../control/kernel/sys/devices.js';

export const [LAN, WAN, IFB, SQM_IFB] = [2, 3, 9, 10];
export const owner = new Owner('/sys/fs/bpf/model');
const PLACEMENTS = ['ingress', 'egress', 'xdp', 'relay', 'hold', 'bypass'];

const device = (ifindex, ifname, kind, more = {}) => ({
  ...{ ifindex, ifname, flags: ['UP'], mtu: 1500, link_type: 'ether' },
  ...{ linkinfo: { info_kind: kind }, ...more },
});
const qdisc = (kind, handle = '1:') => ({ kind, handle, isDefault: false });
const filter = (kind, preference, handle, more) => ({
  ...{ kind, chain: 0, preference, handle, allProtocols: true, matchesAll: true, actions: [] },
  ...more,
});
const redirect = (ifindex, cookie?) =>
  filter('u32', 10, 0x80000800, {
    actions: [{ kind: 'mirred', cookie, mirred: { ifindex, takesPacket: true } }],
  });

export class Router {
  /** By `hookKey`, for the ports. `preference` is set for a classic filter. */
  programs = new Map();
  queues = new Map();
  oldQueues = new Set<number>();
  hold;
  hooks = new Map();
  marks = new Map();
  pinned = new Set<number>();
  tracepoints = new Set<string>();
  /** What the maps hold. It outlasts a daemon. */
  table;
  isIfbUp = true;
  hasIfb = true;
  /** The IFB of SQM, and whether WAN's ingress is redirected to it. */
  sqm: { hasIfb?: boolean; redirect?: object } = {};
  daemon;
  private serial = 100;
  private hasPins = false;

  constructor(readonly usesTcx = true) {
    this.restart();
  }

  restart() {
    this.daemon = { firstId: (this.serial += 10), tracepoints: new Map(), written: undefined };
    this.hasPins = true;
  }

  /** As sqm-scripts does it: a clsact keeps its qdisc and its redirect out. */
  startSqm() {
    if (!this.hooks.has(WAN)) this.hooks.set(WAN, 'ingress');
    const isLetIn = this.hooks.get(WAN) === 'ingress';
    this.sqm = { hasIfb: true, redirect: isLetIn ? redirect(SQM_IFB) : undefined };
  }

  deleteQdisc(ifindex) {
    this.hooks.delete(ifindex);
    if (ifindex === WAN) this.sqm.redirect = undefined;
    for (const [key, it] of this.programs)
      if (it.ifindex === ifindex && it.preference) this.programs.delete(key);
  }

  observe(): Observation {
    const all = [
      ...[device(LAN, 'lan0', 'veth'), device(WAN, 'wan0', 'veth')],
      ...(this.hasIfb ? [device(IFB, 'ifb9', 'ifb', { flags: this.isIfbUp ? ['UP'] : [] })] : []),
      ...(this.sqm.hasIfb ? [device(SQM_IFB, 'ifb4wan0', 'ifb')] : []),
    ];
    const hooks = new Map([...this.hooks].map(([ifindex, kind]) => [ifindex, qdisc(kind)]));
    const root = new Map(this.sqm.hasIfb ? [[SQM_IFB, qdisc('tbf')]] : []);
    const [children, htbRates, filters, tcx] = [new Map(), new Map(), new Map(), new Map()];
    const links = [];
    const addFilter = (ifindex, side, it) =>
      filters.set(hookKey(ifindex, side), [...(filters.get(hookKey(ifindex, side)) ?? []), it]);
    const ours = (preference, handle, id) =>
      filter('bpf', preference, handle, { program: { id, name: 'ntptc_' } });

    for (const { ifindex, placement, preference, programId } of this.programs.values()) {
      if (placement === 'bypass') {
        addFilter(ifindex, 'ingress', ours(preference, owner.auxiliaryHandle, programId));
      } else if (preference) {
        addFilter(ifindex, placement, ours(preference, owner.filterHandle, programId));
      } else {
        links.push({ ifindex, hook: placement, path: '', programId, attachedTo: ifindex });
        tcx.set(hookKey(ifindex, placement), [programId]);
        if (placement === 'xdp')
          all[ifindex - LAN].xdp = { attached: [{ mode: 1, prog: { id: programId } }] };
      }
    }
    if (this.sqm.redirect) addFilter(WAN, 'ingress', this.sqm.redirect);
    for (const port of this.oldQueues)
      all.push(
        device(50 + port, macvlanNameFor(port), 'ifb', { address: owner.addressWith('6e:74') }),
      );
    for (const [port, { ifindex, queue, programId, isDamaged, lacksMacvlan }] of this.queues) {
      const [relay, name] = [ifindex + 1, relayNameFor(port)];
      const identity = { address: owner.macvlanAddress, link: name, mtu: queue.mtu };
      all.push(
        ...(lacksMacvlan ? [] : [device(ifindex, macvlanNameFor(port), 'macvlan', identity)]),
        device(relay, name, 'ifb', { address: owner.relayAddress, flags: isDamaged ? [] : ['UP'] }),
      );
      root.set(relay, qdisc('pfifo'));
      hooks.set(relay, qdisc('clsact'));
      addFilter(relay, 'egress', ours(1, owner.auxiliaryHandle, programId));
      if (queue.ifbIfindex) {
        addFilter(ifindex, 'egress', redirect(queue.ifbIfindex));
        continue;
      }
      root.set(ifindex, qdisc('htb', PACER.qdisc));
      const leaves = [qdisc('bfifo', LEAF.timing), qdisc('cake', LEAF.bulk)];
      children.set(
        ifindex,
        new Map([SCHEDULER.timing, SCHEDULER.bulk].map((id, at) => [id, leaves[at]])),
      );
      const { rateBytesPerSecond, overhead, mpu, isAtm } = queue;
      htbRates.set(ifindex, new Map([[PACER.class, { rateBytesPerSecond, overhead, mpu, isAtm }]]));
    }
    if (this.hold) {
      const { ifindex, programId, isDamaged } = this.hold;
      Object.values(owner.holdEnds).forEach(({ name, address }, at) =>
        all.push(device(ifindex + at, name, 'veth', { address, mtu: isDamaged ? 1500 : HOLD_MTU })),
      );
      hooks.set(ifindex, qdisc('clsact'));
      addFilter(ifindex, 'ingress', ours(1, owner.auxiliaryHandle, programId));
      addFilter(ifindex + 1, 'root', filter('u32', 1, 1, {}));
      children.set(
        ifindex + 1,
        new Map(DELAY_LINES.map((it) => [it.classId, qdisc('pfifo', it.fifo)])),
      );
      htbRates.set(ifindex + 1, new Map(DELAY_LINES.map((it) => [it.classId, it])));
    }
    return new Observation({
      ...{
        owner,
        devices: new Devices(all),
        qdiscs: { root, hooks, children },
        htbRates,
        filters,
        tcx,
      },
      machine: { usesTcx: this.usesTcx, hasBtf: true, hasHighResolutionTimers: true, identity: '' },
      pins: {
        ...{ exist: this.hasPins, links, oldLinks: [], programIds: new Set(this.pinned) },
        qdiscMarks: [...this.marks].map(([ifindex, kind]) => ({ ifindex, kind })),
        tracepoints: new Set(this.tracepoints),
      },
      ...{ otherInstances: new Set(), xdp: new Map(), offloads: new Map() },
      ...{ cryptoOffloads: new Map(), flowtables: [], unsteered: new Set() },
    });
  }

  private goalOf(config, earlier?) {
    const { firstId, tracepoints, written } = this.daemon;
    const programId = (placement) => firstId + PLACEMENTS.indexOf(placement);
    const loaded = { ...NOTHING_LOADED, canTrackTx: true, programId, tracepoints, written };
    const found = this.observe();
    const desired = config && new Desired(resolveConfig({ version: 1, ...config }).settings, found);
    if (earlier)
      return [found, { layout: rollbackLayout(earlier, found), loaded, desired, earlier }];
    if (!desired) return [found, { layout: new Layout(), loaded: NOTHING_LOADED }];
    return [desired.observed, { layout: desired.layout, loaded, desired }];
  }

  /** The plan for a configuration, for a detach if there is none, or for a rollback to `earlier`. */
  plan(config?, earlier?) {
    const [observed, goal] = this.goalOf(config, earlier);
    return plan(observed, goal).map((step) => ({ ...step, play: () => this.play(step, goal) }));
  }

  apply(config?) {
    for (const { play } of this.plan(config)) play();
    return this;
  }

  /** The ports whose programs send packets to a device that cannot take them. */
  losses(): string[] {
    const works = (it, ifindex) => it && it.ifindex === ifindex && !it.isDamaged;
    return (this.table?.ports ?? []).flatMap(({ name, ifindex, queue, ingressQueue, hold }) => {
      const runs = (hook) => this.programs.has(hookKey(ifindex, hook));
      const canQueue = works(this.queues.get(ifindex), queue?.macvlanIfindex);
      const canShape = works(
        this.queues.get(ingressQueueOf(ifindex)),
        ingressQueue?.macvlanIfindex,
      );
      const faults = {
        queue: runs('egress') && queue && (!canQueue || (queue.ifbIfindex && !this.isIfbUp)),
        hold: runs('egress') && hold && !works(this.hold, hold.ifindex),
        'download shaper': runs('ingress') && ingressQueue && !canShape,
      };
      return Object.keys(faults).flatMap((part) => (faults[part] ? `${name} ${part}` : []));
    });
  }

  private write(contents) {
    this.table = this.daemon.written = contents;
  }

  private play(step, goal) {
    const { kind, id, ifindex, placement, preference, programId, queue } = step;
    const key = hookKey(ifindex, placement);
    const requires = (condition) =>
      expect(!!condition, `the kernel refuses ${step.action}`).toBe(true);
    if (programId && kind !== 'unpin-program') this.pinned.add(programId);
    const actions = {
      'attach-program': () => {
        requires(!this.programs.has(key));
        if (preference)
          requires(
            placement === 'egress' ? this.hooks.get(ifindex) === 'clsact' : this.hooks.has(ifindex),
          );
        this.programs.set(key, { ifindex, placement, preference, programId });
      },
      'replace-program': () => {
        const own = [this.hold, ...this.queues.values()];
        const at = placement === 'relay' ? ifindex - 1 : ifindex;
        (this.programs.get(key) ?? own.find((it) => it?.ifindex === at)).programId = programId;
      },
      'detach-program': () => requires(this.programs.delete(key)),
      'unpin-program': () => {
        const running = [...this.programs.values(), ...this.queues.values(), this.hold];
        requires(
          this.pinned.delete(programId) && !running.some((it) => it?.programId === programId),
        );
      },
      'attach-tracepoint': () => {
        this.tracepoints.add(step.name);
        this.daemon.tracepoints.set(step.name, 'attached');
      },
      'detach-tracepoint': () => {
        requires(this.tracepoints.delete(step.name));
        this.daemon.tracepoints.delete(step.name);
      },
      'go-round': () => {
        const ports = this.table.ports.map((it) => ({
          ...it,
          queue: step.queues.includes(it.ifindex) ? undefined : it.queue,
          ingressQueue: step.queues.includes(ingressQueueOf(it.ifindex))
            ? undefined
            : it.ingressQueue,
          hold: step.hold ? undefined : it.hold,
        }));
        this.write({ ...this.table, ports });
      },
      'write-maps': () => {
        const now = this.observe();
        this.write(
          mapContents(now, new Desired(goal.desired.configured, now), goal.loaded, step.without),
        );
      },
      'remove-pins': () => {
        [this.hasPins, this.table] = [false, undefined];
        for (const pins of [this.pinned, this.tracepoints]) pins.clear();
      },
      'add-queue': () => {
        requires(!this.queues.has(id) && !this.oldQueues.has(id));
        this.queues.set(id, { ifindex: (this.serial += 10), queue, programId });
      },
      'retune-queue': () => (this.queues.get(id).queue = queue),
      'remove-queue': () => requires(this.queues.delete(id)),
      'remove-old-queue': () => requires(this.oldQueues.delete(ifindex)),
      'try-macvlan': () => undefined,
      'add-hold-device': () => {
        requires(!this.hold);
        this.hold = { ifindex: (this.serial += 10), programId };
      },
      'remove-hold-device': () => (requires(this.hold), (this.hold = undefined)),
      'add-qdisc': () => {
        requires(!this.hooks.has(ifindex));
        for (const it of [this.hooks, this.marks]) it.set(ifindex, step.qdisc);
      },
      'remove-qdisc': () => {
        const hasFilters = [...this.programs.values()].some(
          (it) => it.ifindex === ifindex && it.preference,
        );
        requires(
          this.marks.delete(ifindex) && !hasFilters && !(ifindex === WAN && this.sqm.redirect),
        );
        this.hooks.delete(ifindex);
      },
      'forget-qdisc': () => requires(this.marks.delete(ifindex)),
      'make-clsact': () => {
        this.deleteQdisc(ifindex);
        for (const it of [this.hooks, this.marks]) it.set(ifindex, 'clsact');
      },
      'let-sqm-in': () => {
        this.deleteQdisc(ifindex);
        this.marks.delete(ifindex);
        this.hooks.set(ifindex, 'ingress');
        this.sqm.redirect = redirect(step.ifbIfindex, owner.standInCookie);
      },
      'remove-sqm-redirect': () => (this.sqm.redirect = undefined),
    };
    actions[kind]();
  }

  /** SQM deletes its IFB, and knows nothing of a redirect that ntptc has added for it. */
  dropSqmIfb() {
    const [action] = this.sqm.redirect?.actions ?? [];
    this.sqm = { redirect: action?.cookie ? redirect(0, action.cookie) : undefined };
  }
}
