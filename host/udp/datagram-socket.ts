import { closeSync } from 'node:fs';
import { endianness } from 'node:os';
import koffi from 'koffi';
import { failedWith, socket, SOCK_CLOEXEC, SOCK_DGRAM } from '../../ffi/libc.js';
import { checkInteger } from './check.js';
import { Ecn } from './datagram.js';
import { interfaceIndex } from './interface.js';
import { writeIpOptions, type IpOptions } from './ip-options.js';
import { Group, type Membership, type SourceFilter } from './multicast.js';
import { attachReceiveFilter, type ReceiveFilter } from './receive-filter.js';
import { AF_INET, AF_INET6, familyOf, type Family } from './socket-address.js';
import * as option from './socket-options.js';

const SOCK_NONBLOCK = 0x800;
const PMTUDISC = { dont: 0, want: 1, do: 2 };
const IP_MREQN = { index: 8, size: 12 };
const PROTOCOL_NUMBERS = { udp: option.SOL_UDP, 'udp-lite': option.SOL_UDPLITE };
export const UDP_HEADER_BYTES = 8;

export type Protocol = keyof typeof PROTOCOL_NUMBERS;
type OnInterface = Pick<Membership, 'interface'>;

function open(family: Family, protocol: Protocol): number {
  if (koffi.sizeof('void *') !== 8 || endianness() !== 'LE') {
    throw new Error('the datagram endpoint needs a 64-bit little-endian system');
  }
  if (!Object.hasOwn(PROTOCOL_NUMBERS, protocol)) {
    throw new RangeError(`the protocol must be "udp" or "udp-lite", not "${protocol}"`);
  }
  try {
    return socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, PROTOCOL_NUMBERS[protocol]);
  } catch (error) {
    if (failedWith(error, 'EPROTONOSUPPORT')) {
      error.message =
        'this kernel has no UDP-Lite; use UDP, or a kernel that lists UDP-Lite in /proc/net/protocols';
    }
    if (failedWith(error, 'EAFNOSUPPORT')) error.message = 'this kernel has no IPv6; use IPv4';
    throw error;
  }
}

/**
 * A socket and the primitives of RFC 8304 that configure it. `Endpoint` adds those that move
 * datagrams. An IPv6 socket can carry IPv4 too, so it gets every setting for both.
 */
export abstract class DatagramSocket {
  private descriptor: number | undefined;
  private filter: ReceiveFilter = { minTtl: 0, requireChecksum: false };

  protected constructor(
    protected readonly family: Family,
    readonly protocol: Protocol,
  ) {
    this.descriptor = open(family, protocol);
  }

  get closed(): boolean {
    return this.descriptor === undefined;
  }

  /** The number by which a BPF program knows this socket's packets. */
  get cookie(): bigint {
    return option.getSocketOption(this.fd, option.SO_COOKIE, Buffer.alloc(8)).readBigUInt64LE();
  }

  setOption(name: option.SocketOption, value: number): void {
    option.setSocketOption(this.fd, name, value);
  }

  /** Whether datagrams are sent with a checksum, as they are by default. */
  setChecksumEnabled(enabled: boolean): void {
    if (!enabled) this.need('udp', 'sending without a checksum');
    this.setForBoth(option.SO_NO_CHECK, option.UDP_NO_CHECK6_TX, Number(!enabled));
  }

  /** Whether datagrams without a checksum are dropped. By default only IPv6 ones are. */
  setChecksumRequired(required: boolean): void {
    if (!required) this.need('udp', 'receiving without a checksum');
    this.setFilter({ requireChecksum: required });
    if (this.family === AF_INET6) this.setOption(option.UDP_NO_CHECK6_RX, Number(!required));
  }

  /** How many octets the checksum covers, the 8 of the header included; 0 means all. */
  setChecksumCoverage(octets: number): void {
    this.setCoverage('the checksum coverage', option.UDPLITE_SEND_CSCOV, octets);
  }

  /** Drops partly covered datagrams with less coverage than this; 0 drops all partly covered. */
  setMinCoverage(octets: number): void {
    this.setCoverage('the minimum coverage', option.UDPLITE_RECV_CSCOV, octets);
  }

  /** Replaces the options of the datagrams sent; `{}` clears them. */
  setIpOptions(options: IpOptions): void {
    writeIpOptions(this.fd, this.family, options);
  }

  /** When on, nothing is fragmented, and `send` refuses what exceeds the known path MTU. */
  setDontFragment(on: boolean): void {
    this.setOption(option.IP_MTU_DISCOVER, on ? PMTUDISC.do : PMTUDISC.dont);
    // Not IPV6_DONTFRAG, which Linux ignores for UDP-Lite.
    if (this.family === AF_INET6)
      this.setOption(option.IPV6_MTU_DISCOVER, on ? PMTUDISC.do : PMTUDISC.want);
  }

  /** The TTL or Hop Limit of all datagrams sent, unicast and multicast. */
  setTtl(ttl: number): void {
    this.setForBoth(option.IP_TTL, option.IPV6_UNICAST_HOPS, checkInteger('the TTL', ttl, 1, 255));
    this.setMulticastTtl(ttl);
  }

  /** Drops datagrams that arrive with a lower TTL or Hop Limit (RFC 5082). */
  setMinTtl(ttl: number): void {
    this.setFilter({ minTtl: checkInteger('the minimum TTL', ttl, 0, 255) });
  }

  setDscp(dscp: number): void {
    this.setTrafficClass(checkInteger('the DSCP', dscp, 0, 63) << 2, Ecn.ce);
  }

  setEcn(ecn: number): void {
    this.setTrafficClass(checkInteger('the ECN codepoint', ecn, 0, Ecn.ce), ~Ecn.ce);
  }

  allowBroadcast(allowed = true): void {
    this.setOption(option.SO_BROADCAST, Number(allowed));
  }

  /** The TTL or Hop Limit of multicast alone. 0 keeps it on this host. */
  setMulticastTtl(ttl: number): void {
    checkInteger('the multicast TTL', ttl, 0, 255);
    this.setForBoth(option.IP_MULTICAST_TTL, option.IPV6_MULTICAST_HOPS, ttl);
  }

  /** Whether members on this host get what is sent to their group, as they do by default. */
  setMulticastLoop(on: boolean): void {
    this.setForBoth(option.IP_MULTICAST_LOOP, option.IPV6_MULTICAST_LOOP, Number(on));
  }

  /** The interface, by name or index, on which multicast leaves. */
  setMulticastInterface(name: string | number): void {
    const index = interfaceIndex(name, this.fd);
    const request = Buffer.alloc(IP_MREQN.size);
    request.writeInt32LE(index, IP_MREQN.index);
    option.setSocketOption(this.fd, option.IP_MULTICAST_IF, request);
    if (this.family === AF_INET6) this.setOption(option.IPV6_MULTICAST_IF, index);
  }

  joinGroup(group: string, membership: Membership = {}): void {
    this.group(group, membership).join(membership.source);
  }

  /** Leaves the group, or with `source`, stops listening to that sender. */
  leaveGroup(group: string, membership: Membership = {}): void {
    this.group(group, membership).leave(membership.source);
  }

  /** Ignores one sender in a group that was joined for all. */
  blockSource(group: string, source: string, where: OnInterface = {}): void {
    this.group(group, where).block(source);
  }

  unblockSource(group: string, source: string, where: OnInterface = {}): void {
    this.group(group, where).unblock(source);
  }

  /** Joins the group if need be, and replaces its filter. Including no source leaves it. */
  setSourceFilter(group: string, filter: SourceFilter, where: OnInterface = {}): void {
    this.group(group, where).setFilter(filter);
  }

  /** Needs the interface, in `where` or as the group's zone. */
  getSourceFilter(group: string, where: OnInterface = {}): SourceFilter {
    return this.group(group, where).getFilter();
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  protected get fd(): number {
    if (this.descriptor === undefined) throw new Error('the endpoint is closed');
    return this.descriptor;
  }

  protected setForBoth(ipv4: option.SocketOption, ipv6: option.SocketOption, value: number): void {
    this.setOption(ipv4, value);
    if (this.family === AF_INET6) this.setOption(ipv6, value);
  }

  protected checkReachable(address: string): void {
    if (this.family === AF_INET && familyOf(address) === AF_INET6) {
      throw new Error(`an IPv4 endpoint cannot use the IPv6 address ${address}`);
    }
  }

  private group(address: string, where: OnInterface): Group {
    this.checkReachable(address);
    return new Group(this.fd, address, where.interface);
  }

  private need(protocol: Protocol, what: string): void {
    if (this.protocol !== protocol)
      throw new Error(`${what} needs the protocol ${protocol}, not ${this.protocol}`);
  }

  private setCoverage(what: string, name: option.SocketOption, octets: number): void {
    this.need('udp-lite', what);
    if (octets !== 0) checkInteger(`${what}, unless 0 for all,`, octets, UDP_HEADER_BYTES, 0xffff);
    this.setOption(name, octets);
  }

  private setFilter(change: Partial<ReceiveFilter>): void {
    const filter = { ...this.filter, ...change };
    attachReceiveFilter(this.fd, filter);
    this.filter = filter;
  }

  private setTrafficClass(bits: number, keptMask: number): void {
    const kept = option.getSocketOption(this.fd, option.IP_TOS).readInt32LE() & keptMask;
    this.setForBoth(option.IP_TOS, option.IPV6_TCLASS, kept | bits);
  }
}
