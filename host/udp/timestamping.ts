import { closeSync } from 'node:fs';
import {
  bind,
  getsockname,
  sendto,
  socket,
  SOCK_CLOEXEC,
  SOCK_DGRAM,
  SystemError,
  usleep,
} from '../../ffi/libc.js';
import { readTimespecNs } from '../system-clock.js';
import { findControl, receiveMessage, type Message } from './message.js';
import { AF_INET, encodeSocketAddress } from './socket-address.js';
import { setSocketOption, SO_TIMESTAMPING } from './socket-options.js';

const TX_SOFTWARE = 1 << 1;
const RX_SOFTWARE = 1 << 3;
const REPORT_SOFTWARE = 1 << 4;
const OPT_ID = 1 << 7;
const OPT_TSONLY = 1 << 11;
const FLAGS = TX_SOFTWARE | RX_SOFTWARE | REPORT_SOFTWARE | OPT_TSONLY;

/** Some drivers take no timestamp, and a datagram that a qdisc drops gets none. */
const MAX_AWAITED = 1024;
const START_TIMEOUT_MS = 1000;

export type OnSent = (sentAtNs: bigint) => void;

export function timestampOf(message: Message): bigint | undefined {
  const raw = findControl(message, ...SO_TIMESTAMPING);
  return raw && readTimespecNs(raw);
}

/**
 * When the first socket of a system asks for receive timestamps, the kernel turns them on some
 * milliseconds later and does not say when. This blocks until a datagram on loopback gets one.
 */
export function awaitReceiveTimestamps(): void {
  const fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  try {
    const self = encodeSocketAddress({ address: '127.0.0.1', port: 0 });
    setSocketOption(fd, SO_TIMESTAMPING, RX_SOFTWARE | REPORT_SOFTWARE);
    bind(fd, self, self.length);
    getsockname(fd, self, Uint32Array.of(self.length));
    const deadline = performance.now() + START_TIMEOUT_MS;
    while (performance.now() < deadline) {
      sendto(fd, self, 0, 0, self, self.length);
      const echo = receiveMessage(fd);
      if (echo && timestampOf(echo) !== undefined) return;
      usleep(500);
    }
  } catch (error) {
    // Without loopback there is no way to tell, and the first datagrams may lack a timestamp.
    if (!(error instanceof SystemError)) throw error;
  } finally {
    closeSync(fd);
  }
}

/** Turns on a socket's software timestamps, and matches those for transmission to datagrams. */
export class Timestamping {
  private readonly awaited = new Map<number, OnSent>();
  /** Numbers that datagrams from before a restart, perhaps still in a queue, also bear. */
  private readonly ambiguous = new Set<number>();
  private nextId = 0;

  constructor(private readonly fd: number) {
    this.restart();
  }

  /** Numbers datagrams from zero again: after a failed send, the kernel's count is unknown. */
  restart(): void {
    setSocketOption(this.fd, SO_TIMESTAMPING, FLAGS);
    setSocketOption(this.fd, SO_TIMESTAMPING, FLAGS | OPT_ID);
    for (const id of this.awaited.keys()) if (id < MAX_AWAITED) this.ambiguous.add(id);
    this.awaited.clear();
    this.nextId = 0;
  }

  /** To be called once for every datagram sent. */
  expect(onSent: OnSent | undefined): void {
    if (!this.ambiguous.delete(this.nextId) && onSent) this.awaited.set(this.nextId, onSent);
    this.awaited.delete((this.nextId - MAX_AWAITED) >>> 0);
    this.nextId = (this.nextId + 1) >>> 0;
  }

  /** Hands out the timestamp that the kernel took for the datagram numbered `id`. */
  deliver(id: number, sentAtNs: bigint): void {
    const onSent = this.awaited.get(id);
    this.awaited.delete(id);
    onSent?.(sentAtNs);
  }
}
