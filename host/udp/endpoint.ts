import { attempt, bind, connect, getsockname } from '../../ffi/libc.js';
import { checkInteger } from './check.js';
import { DatagramSocket, UDP_HEADER_BYTES, type Protocol } from './datagram-socket.js';
import { decodeDatagram, headerReports, packetInfo, replyInfo, type Datagram } from './datagram.js';
import { mayStemFromIcmp, readErrorQueue, type ErrorReport } from './error-queue.js';
import { ipOptionsBytes } from './ip-options.js';
import { receiveMessage, sendMessage, type ControlMessage, type Message } from './message.js';
import {
  addressBytes,
  AF_INET,
  AF_INET6,
  decodeSocketAddress,
  encodeSocketAddress,
  familyOf,
  isMulticast,
  SOCKADDR_MAX_BYTES,
  wireFamilyOf,
  type SocketAddress,
} from './socket-address.js';
import * as option from './socket-options.js';
import { awaitReceiveTimestamps, Timestamping, type OnSent } from './timestamping.js';
import { watch } from '../../ffi/watch.js';

export type { Protocol } from './datagram-socket.js';
export { Ecn, type Datagram } from './datagram.js';
export type { ErrorReport } from './error-queue.js';
export type { IpOptions } from './ip-options.js';
export type { Membership, SourceFilter } from './multicast.js';

const MSG_MORE = 0x8000;
const IP_HEADER_BYTES = { [AF_INET]: 20, [AF_INET6]: 40 };
/** IPv6's length field leaves out the fixed header. */
const MAX_PACKET_BYTES = { [AF_INET]: 0xffff, [AF_INET6]: 0xffff + 40 };
/** A flood must not starve the rest of the event loop. */
const MAX_DATAGRAMS_A_TURN = 64;
const MAX_QUEUE_ENTRIES_A_TURN = 1024;
const MAX_SEND_ATTEMPTS = 4;

export interface EndpointOptions {
  /** The local address, which also sets the family: `0.0.0.0` or `::` for any. */
  readonly address: string;
  /** By default the kernel chooses. */
  readonly port?: number;
  /** By default `udp`. */
  readonly protocol?: Protocol;
  /** Shares the port with other sockets that ask for it, as listeners to a group do. */
  readonly reuseAddress?: boolean;
  /** Keeps an endpoint on `::` from carrying IPv4 too. */
  readonly ipv6Only?: boolean;
  /** Has the kernel timestamp every datagram received and sent. */
  readonly timestamps?: boolean;
}

export interface SendOptions {
  /** Gets the time at which the driver took the datagram, if it reports one. Needs `listen`. */
  readonly onSent?: OnSent;
  /**
   * `write` fills in the octets from `offset` on at the last moment, when the kernel has already
   * found the route and made the packet. It must not throw, and is called anew if a send is retried.
   */
  readonly late?: { readonly offset: number; readonly write: () => void };
}

/** A bound UDP or UDP-Lite socket (RFC 8304). It belongs to the namespace it is made in. */
export class Endpoint extends DatagramSocket {
  readonly local: SocketAddress;
  private readonly timestamping: Timestamping | undefined;
  private peer: SocketAddress | undefined;
  private onDatagram: ((datagram: Datagram) => void) | undefined;
  private onReport: ((report: ErrorReport) => void) | undefined;
  private unwatch: (() => void) | undefined;

  constructor({
    address,
    port = 0,
    protocol = 'udp',
    reuseAddress = false,
    ipv6Only = false,
    timestamps = false,
  }: EndpointOptions) {
    super(familyOf(address), protocol);
    try {
      this.setOption(option.SO_REUSEADDR, Number(reuseAddress));
      if (this.family === AF_INET6) this.setOption(option.IPV6_V6ONLY, Number(ipv6Only));
      // Otherwise Linux delivers every group that any socket of the host has joined.
      this.setForBoth(option.IP_MULTICAST_ALL, option.IPV6_MULTICAST_ALL, 0);
      for (const report of headerReports(this.family)) this.setOption(report, 1);
      this.timestamping = timestamps ? new Timestamping(this.fd) : undefined;
      if (timestamps) awaitReceiveTimestamps();
      this.bindTo({ address, port });
      this.local = this.boundAddress();
    } catch (error) {
      super.close();
      throw error;
    }
  }

  /** The peer that `connect` has set. */
  get remote(): SocketAddress | undefined {
    return this.peer;
  }

  /** Makes `to` the default destination and the only sender heard. Sends nothing. */
  connect(to: SocketAddress): void {
    const name = this.encodeDestination(to);
    if (this.peer && addressBytes(this.local.address).every((octet) => octet === 0)) {
      // Linux would keep the source address that it chose for the previous peer. Disconnecting
      // forgets that, but also a port that the kernel chose.
      const unspecified = Buffer.alloc(SOCKADDR_MAX_BYTES);
      connect(this.fd, unspecified, unspecified.length);
      this.peer = undefined;
      if (this.boundAddress().port === 0) this.bindTo(this.local);
    }
    attempt(`cannot connect to ${to.address} port ${to.port}`, () =>
      connect(this.fd, name, name.length),
    );
    this.peer = to;
  }

  /** Starts receiving, and keeps the process alive until `close`. */
  listen(onDatagram: (datagram: Datagram) => void): void {
    this.onDatagram = onDatagram;
    this.startWatching();
  }

  /** Starts reporting ICMP errors, connected or not, and keeps the process alive until `close`. */
  onError(onReport: (report: ErrorReport) => void): void {
    this.setForBoth(option.IP_RECVERR, option.IPV6_RECVERR, 1);
    this.onReport = onReport;
    this.startWatching();
  }

  /** Sends at once, by default to the connected peer, or throws a SystemError. */
  send(
    data: Buffer,
    to = this.connectedPeer('sending without a destination'),
    options: SendOptions = {},
  ): void {
    const name = this.encodeDestination(to);
    // Linux heeds the zone of a link-local group only.
    const zoned = name.length === SOCKADDR_MAX_BYTES && isMulticast(to.address);
    const index = zoned ? decodeSocketAddress(name).scopeId : undefined;
    this.transmit(data, name, options, index ? packetInfo('::', index) : undefined);
  }

  /** Answers from the address that `datagram` was sent to, or for a group, from a unicast one. */
  reply(datagram: Datagram, data: Buffer, options: SendOptions = {}): void {
    // A sender without a port (RFC 768) fails like any other that cannot be reached.
    this.transmit(data, encodeSocketAddress(datagram.from, this.fd), options, replyInfo(datagram));
  }

  /** The longest payload that reaches the connected peer unfragmented, as far as is known. */
  maxSendSize(): number {
    const peer = this.connectedPeer('the maximum send size');
    // Connecting again makes the kernel look up the route, which may have changed.
    const name = this.encodeDestination(peer);
    connect(this.fd, name, name.length);
    const family = wireFamilyOf(peer.address);
    const mtu = option
      .getSocketOption(this.fd, family === AF_INET ? option.IP_MTU : option.IPV6_MTU)
      .readInt32LE();
    const headers = IP_HEADER_BYTES[family] + ipOptionsBytes(this.fd, family) + UDP_HEADER_BYTES;
    return Math.min(mtu, MAX_PACKET_BYTES[family]) - headers;
  }

  /** The longest payload that can arrive: Linux reassembles all that IP can express. */
  maxReceiveSize(): number {
    const family = wireFamilyOf((this.peer ?? this.local).address);
    return MAX_PACKET_BYTES[family] - IP_HEADER_BYTES[family] - UDP_HEADER_BYTES;
  }

  override close(): void {
    if (!this.closed) this.unwatch?.();
    super.close();
  }

  private bindTo(local: SocketAddress): void {
    const name = encodeSocketAddress(local, this.fd);
    attempt(`cannot bind to ${local.address} port ${local.port}`, () =>
      bind(this.fd, name, name.length),
    );
  }

  private boundAddress(): SocketAddress {
    const name = Buffer.alloc(SOCKADDR_MAX_BYTES);
    getsockname(this.fd, name, Uint32Array.of(name.length));
    return decodeSocketAddress(name);
  }

  private connectedPeer(what: string): SocketAddress {
    if (!this.peer) throw new Error(`${what} needs a peer; call connect first`);
    return this.peer;
  }

  private encodeDestination(to: SocketAddress): Buffer {
    this.checkReachable(to.address);
    checkInteger('the destination port', to.port, 1, 0xffff);
    return encodeSocketAddress(to, this.fd);
  }

  private transmit(
    data: Buffer,
    name: Buffer,
    { onSent, late }: SendOptions,
    control: ControlMessage | undefined,
  ): void {
    if (late) checkInteger('the late offset', late.offset, 0, data.length);
    const hearsIcmp = this.peer !== undefined || this.onReport !== undefined;
    const tail = data.subarray(late?.offset);
    for (let attempts = 1; ; attempts++) {
      const { fd } = this;
      if (hearsIcmp) this.clearPendingError();
      try {
        if (late) {
          sendMessage(fd, data.subarray(0, late.offset), name, MSG_MORE, control);
          late.write();
        }
        sendMessage(fd, tail, name, 0, late ? undefined : control);
        this.timestamping?.expect(onSent);
        return;
      } catch (error) {
        if (this.timestamping) this.drainErrorQueue(MAX_QUEUE_ENTRIES_A_TURN);
        if (!this.closed) this.timestamping?.restart();
        if (!hearsIcmp || !mayStemFromIcmp(error) || attempts === MAX_SEND_ATTEMPTS) throw error;
      }
    }
  }

  /** Left in place, it would fail the next send, and wake the event loop without end. */
  private clearPendingError(): void {
    option.getSocketOption(this.fd, option.SO_ERROR);
  }

  private startWatching(): void {
    const { fd } = this;
    this.unwatch?.();
    this.unwatch = watch(fd, () => this.takeTurn(), { errorsOnly: !this.onDatagram });
  }

  private takeTurn(): void {
    let budget = MAX_QUEUE_ENTRIES_A_TURN;
    for (let n = 0; n < MAX_DATAGRAMS_A_TURN && budget > 0 && !this.closed; n++) {
      const message = this.receive();
      // Between the two, so that a request's timestamp is always known before its response.
      if (this.timestamping || this.onReport) budget -= this.drainErrorQueue(budget);
      if (!message) return;
      if (!this.closed) this.onDatagram?.(decodeDatagram(message, this.local));
    }
  }

  private receive(): Message | undefined {
    try {
      if (this.onDatagram) return receiveMessage(this.fd);
      this.clearPendingError();
    } catch (error) {
      if (!mayStemFromIcmp(error)) throw error;
    }
    return undefined;
  }

  /** Returns how many entries it took. */
  private drainErrorQueue(limit: number): number {
    let taken = 0;
    for (let entry; taken < limit && !this.closed && (entry = readErrorQueue(this.fd)); taken++) {
      if (entry.kind === 'sent') this.timestamping?.deliver(entry.id, entry.sentAtNs);
      if (entry.kind === 'icmp') this.announce(entry.report);
    }
    return taken;
  }

  /** Deferred, so that the handler never runs inside `send`. */
  private announce(report: ErrorReport): void {
    queueMicrotask(() => {
      if (!this.closed) this.onReport?.(report);
    });
  }
}
