import { closeSync } from 'node:fs';
import {
  bind,
  connect,
  declare,
  SOCK_CLOEXEC,
  SOCK_STREAM,
  socket,
  systemCall,
} from '../../ffi/libc.js';
import { AF_INET, encodeSocketAddress } from '../../host/udp/socket-address.js';
import {
  setSocketOption,
  SO_RCVBUFFORCE,
  SO_SNDBUFFORCE,
  SOL_SOCKET,
  type SocketOption,
} from '../../host/udp/socket-options.js';
import type { Host } from '../network/topology.js';

const FIRST_PORT = 5200;
const IPPROTO_TCP = 6;
const SO_LINGER: SocketOption = [SOL_SOCKET, 13];
const SO_RCVLOWAT: SocketOption = [SOL_SOCKET, 18];
const TCP_CONGESTION: SocketOption = [IPPROTO_TCP, 13];
const MSG_TRUNC = 0x20;
const MSG_DONTWAIT = 0x40;
const CHUNK = Buffer.alloc(1 << 18);

const listen = systemCall<[number, number]>('int listen(int, int)');
const accept = systemCall<[number, null, null, number]>('int accept4(int, void *, void *, int)');
const send = declare<[number, Buffer, number, number]>('long send(int, void *, size_t, int)');
const receive = declare<[number, Buffer, number, number]>('long recv(int, void *, size_t, int)');

export interface TcpOptions {
  readonly congestionControl: 'cubic' | 'reno';
  /** Fixed buffers, for a caller that attends to the connection only now and then. */
  readonly bufferBytes?: number;
}

/** Both ends of a connection that carries zeros one way. Once it is open, no call blocks. */
export class TcpConnection {
  private readonly fds: number[] = [];
  private readonly sender: number;
  private readonly receiver: number;

  constructor(from: Host, to: Host, { congestionControl, bufferBytes }: TcpOptions) {
    const open = ({ ns }: Host): number =>
      this.own(ns.enter(() => socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)));
    try {
      const [sender, listener] = [open(from), open(to)];
      setSocketOption(sender, TCP_CONGESTION, Buffer.from(congestionControl));
      // Closing then drops what is unsent, and so ends the traffic at once.
      setSocketOption(sender, SO_LINGER, Buffer.from(Int32Array.of(1, 0).buffer));
      if (bufferBytes) {
        setSocketOption(sender, SO_SNDBUFFORCE, bufferBytes);
        setSocketOption(listener, SO_RCVBUFFORCE, bufferBytes);
        // Linux delays its ACKs while more than this is unread, and the sender would send in bursts.
        setSocketOption(listener, SO_RCVLOWAT, bufferBytes);
      }
      const port = FIRST_PORT + to.ns.lab.nextSerial();
      const name = encodeSocketAddress({ address: to.ipv4, port }, listener);
      bind(listener, name, name.length);
      listen(listener, 1);
      connect(sender, name, name.length);
      this.sender = sender;
      this.receiver = this.own(accept(listener, null, null, SOCK_CLOEXEC));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Offers the sender a chunk, and returns how many bytes it took. */
  send(): number {
    return Math.max(0, send(this.sender, CHUNK, CHUNK.length, MSG_DONTWAIT));
  }

  /** Discards up to a chunk at the receiver without copying it, and returns how many bytes. */
  discard(): number {
    return Math.max(0, receive(this.receiver, CHUNK, CHUNK.length, MSG_DONTWAIT | MSG_TRUNC));
  }

  close(): void {
    for (const fd of this.fds.splice(0)) closeSync(fd);
  }

  private own(fd: number): number {
    this.fds.push(fd);
    return fd;
  }
}
