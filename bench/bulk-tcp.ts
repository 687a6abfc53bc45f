import { closeSync } from 'node:fs';
import {
  bind,
  connect,
  declare,
  SOCK_CLOEXEC,
  SOCK_STREAM,
  socket,
  systemCall,
} from '../ffi/libc.js';
import { AF_INET, encodeSocketAddress } from '../host/udp/socket-address.js';
import type { Host } from '../lab/index.js';

const PORT = 5201;
const DRAIN_TIMEOUT_MS = 5000;
const MSG_TRUNC = 0x20;
const MSG_DONTWAIT = 0x40;
const CHUNK = Buffer.alloc(1 << 18);

const listen = systemCall<[number, number]>('int listen(int, int)');
const accept = systemCall<[number, null, null, number]>('int accept4(int, void *, void *, int)');
const send = declare<[number, Buffer, number, number]>('long send(int, void *, size_t, int)');
const receive = declare<[number, Buffer, number, number]>('long recv(int, void *, size_t, int)');

/**
 * Opens a connection, and returns the function that keeps it full for a time and gives the bits a
 * second. One thread works both ends, and the receiver discards without copying.
 */
export function bulkTcp(from: Host, to: Host): (durationMs: number) => number {
  // An algorithm that paces would measure its own model of the path.
  from.ns.sysctl({ 'ipv4/tcp_congestion_control': 'reno' });
  const own = (fd: number): number => {
    from.ns.lab.defer(() => closeSync(fd));
    return fd;
  };
  const open = ({ ns }: Host): number =>
    own(ns.enter(() => socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)));
  const [sender, listener] = [open(from), open(to)];
  const name = encodeSocketAddress({ address: to.ipv4, port: PORT }, listener);
  bind(listener, name, name.length);
  listen(listener, 1);
  connect(sender, name, name.length);
  const receiver = own(accept(listener, null, null, SOCK_CLOEXEC));

  return (durationMs) => {
    const startMs = performance.now();
    let [sent, received] = [0, 0];
    // What is left under way would be work in the next contender's turn.
    for (let ms = 0; ms < durationMs || received < sent; ms = performance.now() - startMs) {
      if (ms > durationMs + DRAIN_TIMEOUT_MS) throw new Error('the TCP connection has stalled');
      if (ms < durationMs) sent += Math.max(0, send(sender, CHUNK, CHUNK.length, MSG_DONTWAIT));
      received += Math.max(0, receive(receiver, CHUNK, CHUNK.length, MSG_DONTWAIT | MSG_TRUNC));
    }
    return (8000 * received) / (performance.now() - startMs);
  };
}
