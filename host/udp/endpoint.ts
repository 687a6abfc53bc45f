import { closeSync } from 'node:fs';
import { endianness } from 'node:os';
import koffi from 'koffi';
import { bind, getsockname, sendto, socket, SOCK_CLOEXEC, SOCK_DGRAM } from '../libc.js';
import { receiveMessage } from './message.js';
import {
  decodeSocketAddress,
  encodeSocketAddress,
  familyOf,
  SOCKADDR_MAX_BYTES,
  type SocketAddress,
} from './socket-address.js';
import { setSocketOption, type SocketOption } from './socket-options.js';
import { awaitReceiveTimestamps, Timestamping, timestampOf, type OnSent } from './timestamping.js';
import { watch } from './watch.js';

const SOCK_NONBLOCK = 0x800;
const MSG_MORE = 0x8000;
/** A flood must not starve the rest of the event loop. */
const MAX_DATAGRAMS_A_TURN = 64;

export interface Datagram {
  readonly data: Buffer;
  readonly from: SocketAddress;
  /** When the kernel took it from the driver, in nanoseconds since 1970. Needs `timestamps`. */
  readonly receivedAtNs: bigint | undefined;
}

export interface EndpointOptions {
  /** The local address, which also sets the family: `0.0.0.0` or `::` for any. */
  readonly address: string;
  /** By default the kernel chooses. */
  readonly port?: number;
  /** Has the kernel timestamp every datagram received and sent. */
  readonly timestamps?: boolean;
}

export interface SendOptions {
  /** Gets the time at which the driver took the datagram, if it reports one. Needs `listen`. */
  readonly onSent?: OnSent;
  /**
   * `write` fills in the octets from `offset` on at the last moment, when the kernel has already
   * found the route and made the packet. It must not throw.
   */
  readonly late?: { readonly offset: number; readonly write: () => void };
}

/** A bound UDP socket with what `node:dgram` lacks. It belongs to the namespace it is made in. */
export class Endpoint {
  readonly local: SocketAddress;
  private readonly timestamping: Timestamping | undefined;
  private descriptor: number | undefined;
  private unwatch: (() => void) | undefined;

  constructor({ address, port = 0, timestamps = false }: EndpointOptions) {
    if (koffi.sizeof('void *') !== 8 || endianness() !== 'LE') {
      throw new Error('the datagram endpoint needs a 64-bit little-endian system');
    }
    const name = encodeSocketAddress({ address, port });
    this.descriptor = socket(familyOf(address), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    try {
      this.timestamping = timestamps ? new Timestamping(this.fd) : undefined;
      if (timestamps) awaitReceiveTimestamps();
      bind(this.fd, name, name.length);
    } catch (error) {
      this.close();
      throw error;
    }
    const bound = Buffer.alloc(SOCKADDR_MAX_BYTES);
    getsockname(this.fd, bound, Uint32Array.of(bound.length));
    this.local = decodeSocketAddress(bound);
  }

  setOption(option: SocketOption, value: number): void {
    setSocketOption(this.fd, option, value);
  }

  /** Starts receiving, and keeps the process alive until `close`. */
  listen(onDatagram: (datagram: Datagram) => void): void {
    this.unwatch?.();
    this.unwatch = watch(this.fd, () => {
      for (let n = 0; n < MAX_DATAGRAMS_A_TURN && this.descriptor !== undefined; n++) {
        const message = receiveMessage(this.fd);
        // Between the two, so that a request's timestamp is always known before its response.
        this.timestamping?.collect();
        if (!message) return;
        const from = decodeSocketAddress(message.name);
        onDatagram({ data: message.data, from, receivedAtNs: timestampOf(message) });
      }
    });
  }

  /** Sends at once, or throws a SystemError. */
  send(data: Buffer, to: SocketAddress, { onSent, late }: SendOptions = {}): void {
    const { fd } = this;
    const name = encodeSocketAddress(to);
    const tail = data.subarray(late?.offset);
    try {
      if (late) {
        sendto(fd, data, late.offset, MSG_MORE, name, name.length);
        late.write();
      }
      sendto(fd, tail, tail.length, 0, name, name.length);
    } catch (error) {
      this.timestamping?.restart();
      throw error;
    }
    this.timestamping?.expect(onSent);
  }

  close(): void {
    if (this.descriptor === undefined) return;
    this.unwatch?.();
    closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  private get fd(): number {
    if (this.descriptor === undefined) throw new Error('the endpoint is closed');
    return this.descriptor;
  }
}
