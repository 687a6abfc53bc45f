import { doubtAbout } from '../../config/doubts.js';
import type { Direction } from '../../bpf/links.js';
import {
  facesServers,
  inEffect,
  type PortSettings,
  queueDevicesOf,
  type QueueSettings,
  type Settings,
} from '../../settings.js';
import { type Device, framingOf, isTunnel, isUp, kindOf } from '../sys/devices.js';
import type { RefusedChange } from '../sys/iproute2.js';
import { type Bypass, planBypass } from './bypass.js';
import { HOLD_KEY, wantsHold } from '../parts/hold.js';
import { egressWithoutTcx, NO_EGRESS_HOOK } from '../compat/hookless.js';
import { planGivingWay } from '../compat/plan-qdiscs.js';
import { Layout } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';
import { isHoldDevice, PROGRAM_PREFIX } from '../parts/owner.js';
import { FRAMINGS } from '../../framing.js';
import { refusalOfIngressQueue } from './ingress-queue.js';
import { expandPatterns } from './patterns.js';
import {
  htbRateFor,
  ingressQueueOf,
  isQueueMacvlan,
  macvlanNameFor,
  type QueueId,
  queueMtuFor,
  relayNameFor,
} from '../parts/queue.js';
import type { Step } from './step.js';

export interface Port {
  readonly name: string;
  readonly settings: PortSettings;
  readonly device: Device;
}

export interface Problem {
  readonly reason: string;
  /** The setting at fault, below the port's own key. */
  readonly key: readonly string[];
}

/**
 * The layout that the settings ask for. Parts that are impossible here go to `problems` instead.
 */
export class Desired {
  readonly layout = new Layout();
  /** With the interfaces that match in place of each pattern. */
  readonly settings: Settings;
  /** The pattern of each such port, by its name. */
  readonly patterns: ReadonlyMap<string, string>;
  /** By ifindex. */
  readonly ports = new Map<number, Port>();
  /** By port name. */
  readonly problems = new Map<string, Problem>();
  /** The ports whose problem is only that a device is not there yet. */
  readonly waiting = new Set<string>();
  /** The ifindexes of the ports whose packets are to be tracked until the driver has them. */
  readonly txTracked = new Set<number>();
  /** By ifindex, for the ports that face servers and have a download shaper. */
  readonly bypasses = new Map<number, Bypass>();
  /** By ifindex: devices below a port that are no ports, but have a download shaper. */
  readonly underlays = new Map<number, Port>();
  /** The ifindexes of the devices below a port with a role that have a download shaper. */
  readonly shapedBelowRole = new Set<number>();
  /** The ifindexes of the ports that do without their queue, since it would need a clsact. */
  readonly queuesGivenUp = new Set<number>();
  /** The operator's IFBs that are some port's queue. */
  readonly queueDevices: ReadonlySet<string>;
  /** A port waits for a program to leave its XDP hook, which no event announces. */
  awaitsXdpHook = false;
  /** Why there is no hold device, though the settings ask for one. */
  readonly holdRefusal: string | undefined;
  /** The steps that make room for SQM. `observed` is the state that is expected after them. */
  readonly givingWay: readonly Step[];
  readonly observed: Observation;

  constructor(
    readonly configured: Settings,
    found: Observation,
    /**
     * By ifindex: changes that the kernel refused recently. They are left out until their retry.
     */
    readonly refusals: ReadonlyMap<number, RefusedChange> = new Map(),
  ) {
    const effective = inEffect(configured);
    this.queueDevices = queueDevicesOf(configured);
    const { steps, observed } = planGivingWay(found, this.queueDevices);
    [this.givingWay, this.observed] = [steps, observed];
    ({ settings: this.settings, patterns: this.patterns } = expandPatterns(
      effective,
      observed.devices,
    ));
    for (const [name, portSettings] of this.settings.ports) {
      const device = observed.devices.named(name);
      if (device) this.addPort({ name, settings: portSettings, device });
      else
        this.awaitDevice(
          name,
          `there is no such interface; ${doubtAbout(name) ?? '"ip link" lists the names'}`,
        );
    }
    for (const port of this.ports.values()) this.addShapedLowers(port);
    if (wantsHold(effective)) {
      this.holdRefusal = refusals.get(HOLD_KEY)?.message;
      if (this.holdRefusal === undefined) this.layout.hold = 'whole';
    }
  }

  /** Whether the driver's tracepoint is to be attached. */
  get wantsTracepoint(): boolean {
    return this.settings.measureUncounted === true || this.txTracked.size > 0;
  }

  /**
   * Without a queue on its way, a packet reaches the driver about a microsecond after TC egress.
   * What lies below a tunnel is not known beforehand.
   */
  private wantsTxTrack(device: Device): boolean {
    const { measureUncounted } = this.settings;
    if (measureUncounted !== 'auto') return measureUncounted;
    const { devices, qdiscs } = this.observed;
    const mayQueue = (it: Device): boolean =>
      (qdiscs.root.get(it.ifindex)?.kind ?? 'noqueue') !== 'noqueue' ||
      this.observed.redirectsToIfb(it.ifindex, 'egress') ||
      isTunnel(it);
    return devices.withLowers(device).some(mayQueue);
  }

  private refuse(name: string, reason: string, ...key: string[]): void {
    if (!this.problems.has(name)) this.problems.set(name, { reason, key });
  }

  private awaitDevice(name: string, reason: string, ...key: string[]): void {
    if (!this.problems.has(name)) this.waiting.add(name);
    this.refuse(name, reason, ...key);
  }

  private addPort(port: Port): void {
    const { name, device, settings } = port;
    const { ifindex } = device;
    const obstacle = this.obstacleToPort(port);
    if (obstacle) return this.refuse(name, obstacle);
    const refusal = this.refusals.get(ifindex);
    if (refusal) this.refuse(name, refusal.message, ...(refusal.setting ? [refusal.setting] : []));
    if (refusal && !refusal.setting) return;
    this.ports.set(ifindex, port);
    const isHookless = this.egressOf(port) === 'tracepoint';
    if (isHookless || this.wantsTxTrack(device)) this.txTracked.add(ifindex);
    this.attach(device, 'ingress');
    if (!isHookless) this.attach(device, 'egress');
    if (settings.mode !== 'tc' && refusal?.setting !== 'mode') this.addXdp(port);
    if (settings.queue && refusal?.setting !== 'queue') this.addQueue(port, settings.queue);
    if (settings.ingressBitsPerSecond && refusal?.setting !== 'queue')
      this.addIngressQueue(port, settings.ingressBitsPerSecond);
    if (facesServers(settings.role)) this.addBypass(device);
  }

  private attach(device: Device, hook: Direction): void {
    this.layout.attach({ ifindex: device.ifindex, hook, via: this.via(device, hook) });
  }

  private egressOf(port: Port): 'link' | ReturnType<typeof egressWithoutTcx> {
    if (this.via(port.device, 'egress') === 'link') return 'link';
    return egressWithoutTcx(this.observed, this.settings, port, this.queueDevices);
  }

  /** A wait in a download shaper below the port counts only if the clock is read before it. */
  private addShapedLowers(port: Port): void {
    const { role } = port.settings;
    for (const lower of this.observed.devices.withLowers(port.device).slice(1)) {
      const { ifindex } = lower;
      if (!this.observed.redirectsToIfb(ifindex, 'ingress')) continue;
      if (!this.ports.has(ifindex) && !this.underlays.has(ifindex)) {
        if (this.refusals.has(ifindex) || this.hasOtherInstance(lower)) continue;
        this.underlays.set(ifindex, { ...port, device: lower });
        this.attach(lower, 'ingress');
      }
      if (role !== 'transit') this.shapedBelowRole.add(ifindex);
      if (facesServers(role)) this.addBypass(lower);
    }
  }

  private addBypass({ ifindex }: Device): void {
    const ours = this.layout.attachment(ifindex, 'ingress');
    const bypass = ours && !this.settings.observe && planBypass(this.observed, ours);
    if (!bypass) return;
    this.bypasses.set(ifindex, bypass);
    if (bypass.via === 'filter') this.layout.bypasses.set(ifindex, bypass.preference);
  }

  /**
   * A link wherever the kernel has tcx. Each takes an RCU grace period to attach, but a classic
   * filter needs a clsact qdisc, and the kernel drops the device's packets while it adds one.
   * A hook that is attached already keeps its kind: during a move, packets would be corrected
   * twice or not at all.
   */
  private via({ ifindex }: Device, hook: Direction): 'link' | 'filter' {
    const { layout, facts } = this.observed;
    return layout.attachment(ifindex, hook)?.via ?? (facts.machine.usesTcx ? 'link' : 'filter');
  }

  private obstacleToPort(port: Port): string | undefined {
    const { device } = port;
    const duplicate = this.ports.get(device.ifindex);
    if (duplicate)
      return `this is the same interface as port ${duplicate.name}; keep one of the two`;
    if (kindOf(device) === 'ifb') {
      return 'an IFB device cannot be a port; name it as the queue device of the port it serves';
    }
    if (isHoldDevice(device))
      return "ntptc's hold device cannot be a port; remove it from the ports";
    if (isQueueMacvlan(device))
      return "ntptc's queue device cannot be a port; remove it from the ports";
    if (framingOf(device) === 'other') {
      return `links of type ${device.link_type} are not supported; use Ethernet or plain IP links`;
    }
    if (this.hasOtherInstance(device)) {
      return 'an ntptc with another pin directory is attached; run "ntptc detach" with its --pin-dir';
    }
    return this.egressOf(port) === 'nothing' ? NO_EGRESS_HOOK : undefined;
  }

  private hasOtherInstance({ ifindex }: Device): boolean {
    const { observed } = this;
    if (observed.layout.attachment(ifindex, 'ingress')) return false;
    return (
      observed.tcx(ifindex, 'ingress').some((id) => observed.facts.otherInstances.has(id)) ||
      observed
        .foreignRules(ifindex, 'ingress')
        .some(({ program }) => program?.name.startsWith(PROGRAM_PREFIX))
    );
  }

  private addXdp({ name, device }: Port): void {
    const { ifindex } = device;
    // A program that is offloaded to the card (mode 3) does not occupy the hook.
    const occupant = device.xdp?.attached?.find(({ mode }) => mode !== 3);
    if (framingOf(device) !== 'ethernet') {
      this.refuse(name, 'XDP needs an Ethernet device; use mode "tc"', 'mode');
    } else if (occupant && !this.observed.layout.attachment(ifindex, 'xdp')) {
      this.awaitsXdpHook = true;
      const reason = `another XDP program (ID ${occupant.prog?.id}) is attached`;
      this.refuse(name, `${reason}; use mode "tc" or remove that program`, 'mode');
    } else {
      this.layout.attach({ ifindex, hook: 'xdp', via: 'link' });
    }
  }

  /** Refuses the port if a device of somebody else's has one of the queue's names. */
  private claimNames(name: string, id: QueueId): boolean {
    const { devices, layout } = this.observed;
    const taken = [macvlanNameFor(id), relayNameFor(id)].find((it) => devices.named(it));
    if (!taken || layout.queues.has(id) || layout.oldQueues.has(id)) return true;
    this.refuse(name, `its queue needs the name ${taken}; rename that device`, 'queue');
    return false;
  }

  private addShaper({ device, settings }: Port, id: QueueId, bitsPerSecond: bigint): void {
    const rate = htbRateFor(bitsPerSecond, settings.framing ?? FRAMINGS.ethernet);
    this.layout.queues.set(id, { mtu: queueMtuFor(id, device), ...rate });
  }

  private addIngressQueue(port: Port, bitsPerSecond: bigint): void {
    const id = ingressQueueOf(port.device.ifindex);
    const obstacle = refusalOfIngressQueue(this.observed, port.device);
    if (obstacle) this.refuse(port.name, obstacle, 'queue', 'ingressRate');
    else if (this.claimNames(port.name, id)) this.addShaper(port, id, bitsPerSecond);
  }

  private addQueue(port: Port, queue: QueueSettings): void {
    const { name, device } = port;
    const { devices } = this.observed;
    const { ifindex } = device;
    if (!this.layout.attachment(ifindex, 'egress')) return void this.queuesGivenUp.add(ifindex);
    if (!this.claimNames(name, ifindex)) return;
    if ('rateBitsPerSecond' in queue) return this.addShaper(port, ifindex, queue.rateBitsPerSecond);
    const mtu = queueMtuFor(ifindex, device);
    const ifb = devices.named(queue.device);
    const fault = this.faultOfIfb(ifb);
    const reason = `queue device ${queue.device} ${fault}`;
    if (ifb && !fault) this.layout.queues.set(ifindex, { mtu, ifbIfindex: ifb.ifindex });
    else if (ifb && (isUp(ifb) || kindOf(ifb) !== 'ifb'))
      this.refuse(name, reason, 'queue', 'device');
    else this.awaitDevice(name, reason, 'queue', 'device');
  }

  private faultOfIfb(ifb: Device | undefined): string | undefined {
    if (!ifb) return 'does not exist; make it with "ip link add NAME up type ifb"';
    if (this.observed.owner.ownsMacvlan(ifb) || this.observed.owner.ownsRelay(ifb))
      return 'belongs to ntptc; name your own, or give a rate';
    if (kindOf(ifb) !== 'ifb') return 'is not an IFB device; name one, or give a rate instead';
    if (!isUp(ifb))
      return 'is down, so traffic cannot go through it; bring it up with "ip link set"';
    return undefined;
  }
}
