import { facesClients, facesServers, isTwoStep, type Settings } from '../settings.js';
import type { Btf } from './btf.js';
import { statsKey } from './counters.js';

const CORRECTION_UNITS_PER_NS = 65536n;
const PS_PER_SECOND = 10n ** 12n;
const UNDERLAY = { role: 'transit', mode: 'tc', ingressLatencyNs: 0n } as const;

/** The devices of a queue. They must exist and be fully set up while a port's entry names them. */
export interface DatapathQueue {
  readonly macvlanIfindex: number;
  readonly relayIfindex: number;
  /** The ifindex of the IFB that `queue.device` names. */
  readonly ifbIfindex?: number | undefined;
  /** The rate of ntptc's own shaper, if that has a class for timing packets. */
  readonly bytesPerSecond?: bigint | undefined;
  /** What that shaper charges for a frame beyond its length. */
  readonly framingOctets?: number | undefined;
  /** Packets that have a socket, such as the router's own, skip the queue. */
  readonly sparesSockets: boolean;
}

/** What the kernel says of a configured port's interface. */
export interface DatapathPort {
  readonly name: string;
  readonly ifindex: number;
  readonly id: number;
  readonly mac?: string | undefined;
  readonly queue?: DatapathQueue | undefined;
  readonly ingressQueue?: DatapathQueue | undefined;
  /** The ends of the hold device: the one with our program, and the one with the delay lines. */
  readonly hold?: { readonly ifindex: number; readonly sleepIfindex: number } | undefined;
  /**
   * There is no room for the bypass filter before the download shaper's redirect, so the ingress
   * program itself takes responses past the shaper.
   */
  readonly endsIngress?: boolean | undefined;
  /**
   * How many of the paths down from this device lead through another port. With `all`, the
   * departure time is read at those lower ports.
   */
  readonly managedBelow: 'none' | 'some' | 'all';
  /** XDP forwards the timing packets that arrive here. */
  readonly xdpForwards: boolean;
  /** XDP forwards a frame only if the driver confirms that it has stripped no VLAN tag from it. */
  readonly xdpChecksVlan?: boolean;
  /** The device can transmit redirected XDP frames. */
  readonly xdpTransmits: boolean;
  /** XDP may see checksums that offload has yet to finish, as on veth and tun. */
  readonly partialChecksums: boolean;
  /** Corrected packets are tracked until the driver has them. It needs the driver's tracepoint. */
  readonly txTrack: boolean;
  /** The tracepoint stands in for the egress hook. */
  readonly hookless?: boolean;
  /** The bond that the device is a member of. */
  readonly bondIfindex?: number | undefined;
  /** A member of a bridge that a hardware switch floods for. */
  readonly isSwitchMember?: boolean;
  /** A PPP device that hands its packets to an Ethernet device. */
  readonly overPppoe?: boolean;
  /** A device below reads the arrival time. */
  readonly timedBelow?: boolean;
  /** The device has a download shaper, and is below a port with a role. */
  readonly shapedBelowRole?: boolean;
  /** The device is not the port `name` but one below it, which only reads the arrival time. */
  readonly isUnderlay?: boolean;
}

/** Makes the function that encodes a port as the data path's `struct port`. */
export function portEncoder(
  btf: Btf,
): (settings: Settings, port: DatapathPort, besideHookless: boolean) => Buffer {
  const layout = btf.struct('port');
  const flagBits = btf.enum('port_flag', 'PORT_');
  const protocolBits = new Map(
    [...btf.enum('protocol', 'PROTOCOL_')].map(([name, index]) => [name, 1 << index]),
  );

  return (settings, port, besideHookless) => {
    const configured = settings.ports.get(port.name);
    if (!configured) throw new Error(`${port.name} is not a configured port`);
    const own = port.isUnderlay ? { ...configured, ...UNDERLAY } : configured;
    const { ntpv4, ntpv5, ptp, udpLite } = settings.protocols;
    const { queue, ingressQueue } = port;
    return layout.encode({
      stats_key: statsKey(port.name),
      max_correction: own.maxCorrectionNs * CORRECTION_UNITS_PER_NS,
      ingress_latency_ns: own.ingressLatencyNs,
      egress_latency_ns: own.egressLatencyNs,
      queue_ifindex: queue?.macvlanIfindex ?? 0,
      relay_ifindex: queue?.relayIfindex ?? 0,
      ifb_ifindex: queue?.ifbIfindex ?? 0,
      shaper_ps_per_octet: psPerOctet(queue),
      ingress_queue_ifindex: ingressQueue?.macvlanIfindex ?? 0,
      ingress_relay_ifindex: ingressQueue?.relayIfindex ?? 0,
      ingress_ps_per_octet: psPerOctet(ingressQueue),
      framing_octets: Math.max(queue?.framingOctets ?? ingressQueue?.framingOctets ?? 0, 0),
      hold_ifindex: port.hold?.ifindex ?? 0,
      sleep_ifindex: port.hold?.sleepIfindex ?? 0,
      link_ifindex: port.bondIfindex ?? port.ifindex,
      id: port.id,
      field_type: settings.fieldType,
      mac: Buffer.from(port.mac?.replaceAll(':', '') ?? '', 'hex'),
      protocols: mask(protocolBits, { ntpv4, ntpv5, ptp, udplite: ntpv4 && udpLite }),
      flags: mask(flagBits, {
        xdp: own.mode !== 'tc',
        xdp_forwards: port.xdpForwards && !port.xdpChecksVlan,
        xdp_checks_vlan: port.xdpForwards && !!port.xdpChecksVlan,
        over_pppoe: !!port.overPppoe,
        switch_member: !!port.isSwitchMember,
        timed_below: !!port.timedBelow,
        shaped_below_role: !!port.shapedBelowRole,
        hookless: !!port.hookless,
        beside_hookless: besideHookless,
        partial_checksums: port.partialChecksums,
        udp_checksum: settings.checksum === 'udp',
        clients: facesClients(own.role),
        servers: facesServers(own.role),
        declared_transit: !!own.declaredTransit,
        hold: settings.hold,
        client_table: settings.clientTable,
        estimate: !!own.estimate,
        ends_ingress: !!port.endsIngress,
        queue_spares_sockets: !!queue?.sparesSockets,
        tx_track: port.txTrack,
        aware_servers: settings.awareServers.length > 0,
        exempts: settings.exempt.length > 0,
        observe: settings.observe,
        ptp_mutable: settings.ptp.mutableCorrection,
        ptp_two_step: isTwoStep(settings),
        has_managed_lower: port.managedBelow !== 'none',
        all_lowers_managed: port.managedBelow === 'all',
      }),
    });
  };
}

const psPerOctet = (queue: DatapathQueue | undefined): bigint =>
  queue?.bytesPerSecond ? PS_PER_SECOND / queue.bytesPerSecond : 0n;

function mask(bits: ReadonlyMap<string, number>, wanted: Record<string, boolean>): number {
  return Object.entries(wanted).reduce((sum, [name, on]) => {
    const bit = bits.get(name);
    if (bit === undefined) throw new Error(`the BPF object has no flag ${name}`);
    return on ? sum | bit : sum;
  }, 0);
}
