// Sends the streams other than TCP, and records what arrives.
import { bind, failedWith, SOCK_DGRAM, SOCK_RAW } from '../../../ffi/libc.js';
import { NTP_PORT } from '../../../host/ntp/packet.js';
import { findControl, sendMessage, type Message } from '../../../host/udp/message.js';
import { decodeSocketAddress, encodeSocketAddress } from '../../../host/udp/socket-address.js';
import {
  IP_RECVTOS,
  IP_TOS,
  IPV6_RECVTCLASS,
  IPV6_TCLASS,
  setSocketOption,
  type SocketOption,
} from '../../../host/udp/socket-options.js';
import type { IpVersion } from '../../../lab/index.js';
import { ETHER_TYPE, macBytes } from '../../../lab/packets/packets.js';
import { PTP_EVENT_PORT, PTP_GENERAL_PORT } from '../../../lab/packets/ptp-packets.js';
import { SIDES } from '../case.js';
import type { Network, NodeName } from '../network/network.js';
import {
  AF_PACKET,
  drain,
  linkAddress,
  openCapture,
  openSocket,
  SOCKADDR_LL,
} from '../network/sockets.js';
import { interfaceOf, openIpSocket, portOf, sendAs, uidOf } from './endpoints.js';
import { PACKET_AUXDATA, readFrame, type Arrival } from './frames.js';
import { datagramsOf, responseTo } from './payloads.js';
import { BULK_PORT, isNtp, SPARE_PORT, STREAMS, type Stream } from './streams.js';

const PACKET_IGNORE_OUTGOING: SocketOption = [263, 23];
const PTP_MULTICAST = macBytes('01:1b:19:00:00:00');
const PORTS = [NTP_PORT, PTP_EVENT_PORT, PTP_GENERAL_PORT, BULK_PORT, SPARE_PORT];

function send(fd: number, stream: Stream, payload: Buffer, to: Buffer): void {
  sendAs(fd, stream);
  try {
    sendMessage(fd, payload, to, 0);
  } catch (error) {
    // That is how the router's own sockets hear of a rule that drops.
    if (!failedWith(error, 'EPERM', 'ENOBUFS')) throw error;
  }
}

export class Datagrams {
  /** On the hosts' wires, and at the router's sockets. */
  readonly arrivals: (Arrival & { at: NodeName })[] = [];
  private readonly senders = new Map<Stream, number>();
  private readonly readers: (() => void)[] = [];
  private readonly unanswered: (() => void)[] = [];

  constructor(private readonly network: Network) {
    // A port without a socket would answer with ICMP, at a limited rate.
    for (const node of ['client', 'router', 'server'] as const) {
      for (const port of PORTS)
        for (const ip of ['ipv4', 'ipv6'] as const) this.listen(node, ip, port);
    }
    for (const side of SIDES) {
      const at = side === 'lan' ? 'client' : 'server';
      const fd = openCapture(network.ns[at], 'eth0', SOCK_RAW, [
        PACKET_AUXDATA,
        PACKET_IGNORE_OUTGOING,
      ]);
      this.readers.push(() => {
        for (const message of drain(fd)) {
          const arrival = readFrame(message, !network.shape[side]?.tun);
          if (arrival) this.arrivals.push({ ...arrival, at });
        }
      });
    }
  }

  send(stream: Stream, turn: number): void {
    const { from, to, over } = stream;
    if (over === 'ethernet' && SIDES.some((side) => this.network.shape[side]?.tun)) return;
    const fd = this.senderOf(stream);
    for (const { port, payload } of datagramsOf(stream, turn)) {
      if (over === 'ethernet') {
        const name = linkAddress(fd, interfaceOf(this.network, from, to).device, ETHER_TYPE.ptp);
        PTP_MULTICAST.copy(name, SOCKADDR_LL.address);
        send(fd, stream, payload, name);
      } else {
        const address = interfaceOf(this.network, to, from)[over];
        send(fd, stream, payload, encodeSocketAddress({ address, port }));
      }
    }
  }

  /** Answers the NTP requests that have been read. */
  answer(): void {
    for (const respond of this.unanswered.splice(0)) respond();
  }

  read(): void {
    for (const read of this.readers) read();
  }

  private senderOf(stream: Stream): number {
    const { from, over } = stream;
    if (!this.senders.has(stream)) {
      const fd =
        over === 'ethernet'
          ? openSocket(this.network.ns[from], AF_PACKET, SOCK_DGRAM, uidOf(from))
          : this.listen(from, over, portOf(stream));
      this.senders.set(stream, fd);
    }
    return this.senders.get(stream)!;
  }

  private listen(node: NodeName, ip: IpVersion, port: number): number {
    const fd = openIpSocket(this.network, node, ip, SOCK_DGRAM);
    const name = encodeSocketAddress({ address: ip === 'ipv4' ? '0.0.0.0' : '::', port });
    bind(fd, name, name.length);
    setSocketOption(fd, ip === 'ipv4' ? IP_RECVTOS : IPV6_RECVTCLASS, 1);
    if (node === 'router' || port === NTP_PORT)
      this.readers.push(() => drain(fd).forEach((message) => this.receive(node, ip, fd, message)));
    return fd;
  }

  private receive(at: NodeName, over: IpVersion, fd: number, message: Message): void {
    const trafficClass = findControl(message, ...IP_TOS) ?? findControl(message, ...IPV6_TCLASS)!;
    const stream = STREAMS[trafficClass[0] >> 2];
    const { address, port } = decodeSocketAddress(message.name);
    if (at === 'router')
      this.arrivals.push({ at, stream, headers: `${address}.${port}`, payload: message.data });
    if (!isNtp(stream) || stream.answers) return;
    // A translator may have changed the version of IP.
    const responses = { ...STREAMS.find(({ answers }) => answers === stream)!, over };
    this.unanswered.push(() => send(fd, responses, responseTo(message.data), message.name));
  }
}
