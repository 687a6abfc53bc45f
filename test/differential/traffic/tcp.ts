import { bind, declare, SOCK_STREAM, systemCall } from '../../../ffi/libc.js';
import { encodeSocketAddress } from '../../../host/udp/socket-address.js';
import {
  setSocketOption,
  SOL_SOCKET,
  type SocketOption,
} from '../../../host/udp/socket-options.js';
import type { IpVersion } from '../../../lab/index.js';
import { filler } from '../../../lab/packets/ntp-packets.js';
import type { Network } from '../network/network.js';
import { closeWithLab } from '../network/sockets.js';
import { interfaceOf, openIpSocket, portOf, sendAs } from './endpoints.js';
import type { Stream } from './streams.js';

const DATA = filler(12_000);
const SO_LINGER: SocketOption = [SOL_SOCKET, 13];
const MSG_DONTWAIT = 0x40;
const MSG_NOSIGNAL = 0x4000;

const listen = systemCall<[number, number]>('int listen(int, int)');
const connect = declare<[number, Buffer, number]>('int connect(int, void *, uint32_t)');
const accept = declare<[number, null, null, number]>('int accept4(int, void *, void *, int)');
const send = declare<[number, Buffer, number, number]>('long send(int, void *, size_t, int)');
const receive = declare<[number, Buffer, number, number]>('long recv(int, void *, size_t, int)');

/** A connection that would outlive its socket keeps the namespace alive, and any loop in it. */
function resetOnClose(fd: number): void {
  setSocketOption(fd, SO_LINGER, Buffer.from(Int32Array.of(1, 0).buffer));
}

/** A few segments over a connection of their own, which the kernel sends as large GSO packets. */
export class Transfer {
  private readonly sender: number;
  private readonly listener: number;
  private receiver = -1;
  private readonly arrived = Buffer.alloc(DATA.length);
  private sent = 0;
  private received = 0;

  constructor(
    private readonly network: Network,
    readonly stream: Stream,
  ) {
    const { from, to } = stream;
    const ip = stream.over as IpVersion;
    [this.sender, this.listener] = [from, to].map((it) =>
      openIpSocket(network, it, ip, SOCK_STREAM),
    );
    [this.sender, this.listener].forEach(resetOnClose);
    const name = encodeSocketAddress({
      address: interfaceOf(network, to, from)[ip],
      port: portOf(stream),
    });
    bind(this.listener, name, name.length);
    listen(this.listener, 1);
    sendAs(this.sender, stream);
    connect(this.sender, name, name.length);
  }

  /** Does what can be done without waiting. Returns whether all has arrived. */
  advance(): boolean {
    const [unsent, room] = [DATA.subarray(this.sent), this.arrived.subarray(this.received)];
    if (room.length === 0) return true;
    this.sent += Math.max(0, send(this.sender, unsent, unsent.length, MSG_NOSIGNAL));
    if (this.receiver < 0) {
      this.receiver = accept(this.listener, null, null, 0);
      if (this.receiver < 0) return false;
      closeWithLab(this.network.ns[this.stream.to], this.receiver);
    }
    this.received += Math.max(0, receive(this.receiver, room, room.length, MSG_DONTWAIT));
    return this.received === DATA.length;
  }

  get isIntact(): boolean {
    return this.arrived.equals(DATA);
  }
}
