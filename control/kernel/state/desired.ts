import { type Direction, prefersTcx, programNameOf } from '../../bpf/links.js';
import {
  facesServers,
  type PortSettings,
  type QueueSettings,
  type Settings,
} from '../../settings.js';
import { type Device, framingOf, isUp, kindOf } from '../sys/devices.js';
import type { RefusedChange } from '../sys/iproute2.js';
import { type Bypass, planBypass } from './bypass.js';
import { HOLD_KEY, wantsHold } from './hold.js';
import { DIRECTIONS, Layout } from './layout.js';
import type { Observation } from './observed.js';
import { ifbNameFor, isHoldDevice, PROGRAM_PREFIX } from './owner.js';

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
  /** A port waits for a program to leave its XDP hook, which no event announces. */
  awaitsXdpHook = false;
  /** Why there is no hold device, though the settings ask for one. */
  readonly holdRefusal: string | undefined;
  private readonly useTcx = prefersTcx();

  constructor(
    readonly settings: Settings,
    private readonly observed: Observation,
    /**
     * By ifindex: changes that the kernel refused recently. They are left out until their retry.
     */
    readonly refusals: ReadonlyMap<number, RefusedChange> = new Map(),
  ) {
    for (const [name, portSettings] of settings.ports) {
      const device = observed.devices.named(name);
      if (device) this.addPort({ name, settings: portSettings, device });
      else this.awaitDevice(name, 'there is no such interface; "ip link" lists the names');
    }
    if (wantsHold(settings)) {
      this.holdRefusal = refusals.get(HOLD_KEY)?.message;
      if (this.holdRefusal === undefined) this.layout.hold = 'whole';
    }
  }

  /** Whether the driver's tracepoint is to be attached. */
  get wantsTracepoint(): boolean {
    return this.settings.measureUncounted === true || this.txTracked.size > 0;
  }

  /**
   * Without a qdisc on its way, a packet reaches the driver about a microsecond after TC egress.
   */
  private wantsTxTrack(device: Device): boolean {
    const { measureUncounted } = this.settings;
    if (measureUncounted !== 'auto') return measureUncounted;
    return this.observed.devices
      .withLowers(device)
      .some(
        ({ ifindex }) => (this.observed.qdiscs.root.get(ifindex)?.kind ?? 'noqueue') !== 'noqueue',
      );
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
    const obstacle = this.obstacleToPort(device);
    if (obstacle) return this.refuse(name, obstacle);
    const refusal = this.refusals.get(device.ifindex);
    if (refusal) this.refuse(name, refusal.message);
    if (refusal && !refusal.setting) return;
    this.ports.set(device.ifindex, port);
    if (this.wantsTxTrack(device)) this.txTracked.add(device.ifindex);
    for (const hook of DIRECTIONS) {
      this.layout.attach({ ifindex: device.ifindex, hook, via: this.via(device, hook) });
    }
    if (settings.mode !== 'tc' && refusal?.setting !== 'mode') this.addXdp(port);
    if (settings.queue && refusal?.setting !== 'queue') this.addQueue(port, settings.queue);
    if (facesServers(settings.role)) this.addBypass(device);
  }

  private addBypass({ ifindex }: Device): void {
    const ours = this.layout.attachment(ifindex, 'ingress');
    const bypass = ours && planBypass(this.observed, ours);
    if (bypass) this.bypasses.set(ifindex, bypass);
    if (bypass?.via === 'filter') this.layout.bypasses.set(ifindex, bypass.preference);
  }

  /**
   * A link wherever the kernel has tcx. Each takes an RCU grace period to attach, but a classic
   * filter needs a clsact qdisc, and the kernel drops the device's packets while it adds one.
   * A hook that is attached already keeps its kind: during a move, packets would be corrected
   * twice or not at all.
   */
  private via({ ifindex }: Device, hook: Direction): 'link' | 'filter' {
    return this.observed.layout.attachment(ifindex, hook)?.via ?? (this.useTcx ? 'link' : 'filter');
  }

  private obstacleToPort(device: Device): string | undefined {
    const duplicate = this.ports.get(device.ifindex);
    if (duplicate)
      return `this is the same interface as port ${duplicate.name}; keep one of the two`;
    if (kindOf(device) === 'ifb') {
      return 'an IFB device cannot be a port; name it as the queue device of the port it serves';
    }
    if (isHoldDevice(device))
      return "ntptc's hold device cannot be a port; remove it from the ports";
    if (framingOf(device) === 'other') {
      return `links of type ${device.link_type} are not supported; use Ethernet or plain IP links`;
    }
    if (this.hasOtherInstance(device)) {
      return 'an ntptc with another pin directory is attached; run "ntptc detach" with its --pin-dir';
    }
    return this.via(device, 'egress') === 'filter' ? this.obstacleToClsact(device) : undefined;
  }

  private hasOtherInstance({ ifindex }: Device): boolean {
    if (this.observed.layout.attachment(ifindex, 'egress')) return false;
    return [
      ...this.observed.tcx(ifindex, 'egress').map(programNameOf),
      ...this.observed.foreignRules(ifindex, 'egress').map((filter) => filter.program?.name),
    ].some((name) => name?.startsWith(PROGRAM_PREFIX));
  }

  private obstacleToClsact(device: Device): string | undefined {
    if (this.observed.qdiscs.hooks.get(device.ifindex)?.kind !== 'ingress') return undefined;
    return (
      'its "ingress" qdisc has no egress hook and takes the place of "clsact", which has both; ' +
      'make the qdisc with "clsact" in place of "ingress", and add the same filters to its ingress side'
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

  private addQueue({ name, device }: Port, queue: QueueSettings): void {
    const obstacle = this.obstacleToClsact(device);
    if (obstacle) return this.refuse(name, obstacle, 'queue');
    if ('device' in queue) {
      const ifb = this.observed.devices.named(queue.device);
      const fault = this.faultOfIfb(ifb);
      const reason = `queue device ${queue.device} ${fault}`;
      if (ifb && !fault) this.layout.redirects.set(device.ifindex, ifb.ifname);
      else if (ifb && (isUp(ifb) || kindOf(ifb) !== 'ifb'))
        this.refuse(name, reason, 'queue', 'device');
      else this.awaitDevice(name, reason, 'queue', 'device');
      return;
    }
    const ifbName = ifbNameFor(device.ifindex);
    if (this.observed.devices.named(ifbName) && !this.observed.layout.shapers.has(ifbName)) {
      return this.refuse(name, `its queue needs the name ${ifbName}; rename that device`, 'queue');
    }
    this.layout.redirects.set(device.ifindex, ifbName);
    this.layout.shapers.set(ifbName, {
      portIfindex: device.ifindex,
      mtu: device.mtu,
      up: true,
      rateBytesPerSecond: queue.rateBitsPerSecond / 8n,
    });
  }

  private faultOfIfb(ifb: Device | undefined): string | undefined {
    if (!ifb) return 'does not exist; make it with "ip link add NAME up type ifb"';
    if (kindOf(ifb) !== 'ifb') return 'is not an IFB device; name one, or give a rate instead';
    if (this.observed.owner.ownsIfb(ifb)) return 'belongs to ntptc; name your own, or give a rate';
    if (!isUp(ifb))
      return 'is down, so traffic cannot go through it; bring it up with "ip link set"';
    return undefined;
  }
}
