// Sockets that never block and have no callbacks: the test reads them when it chooses.
import { close } from 'node:fs';
import { bind, declare, SOCK_CLOEXEC, socket } from '../../../ffi/libc.js';
import { receiveMessage, type Message } from '../../../host/udp/message.js';
import {
  setSocketOption,
  SO_RCVBUFFORCE,
  SO_SNDBUFFORCE,
  SOL_SOCKET,
  type SocketOption,
} from '../../../host/udp/socket-options.js';
import type { Namespace } from '../../../lab/index.js';
import { interfaceIndex } from '../../../host/udp/interface.js';

/** Owns the router's sockets. A host's socket can still be on a packet that has crossed a veth. */
export const ROUTER_UID = 1000;

export const SO_PRIORITY: SocketOption = [SOL_SOCKET, 12];
export const SO_MARK: SocketOption = [SOL_SOCKET, 36];
export const AF_PACKET = 17;
export const SOCKADDR_LL = { protocol: 2, ifindex: 4, packetType: 10, address: 12, size: 20 };
const SOCK_NONBLOCK = 0x800;
const ETH_P_ALL = 3;
const BUFFER_BYTES = 4 << 20;

const setfsuid = declare<[number]>('int setfsuid(unsigned int)');

/** Closing a packet socket or a tun device waits for an RCU grace period, so a thread does it. */
export function closeWithLab(ns: Namespace, fd: number): number {
  ns.lab.defer(() => close(fd));
  return fd;
}

export function openSocket(ns: Namespace, family: number, type: number, uid = 0): number {
  const fd = ns.enter(() => {
    setfsuid(uid);
    try {
      return socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    } finally {
      setfsuid(0);
    }
  });
  closeWithLab(ns, fd);
  setSocketOption(fd, SO_RCVBUFFORCE, BUFFER_BYTES);
  setSocketOption(fd, SO_SNDBUFFORCE, BUFFER_BYTES);
  return fd;
}

/** A `sockaddr_ll` for a device in the namespace of `fd`. */
export function linkAddress(fd: number, device: string, protocol: number): Buffer {
  const address = Buffer.alloc(SOCKADDR_LL.size);
  address.writeUInt16LE(AF_PACKET);
  address.writeUInt16BE(protocol, SOCKADDR_LL.protocol);
  address.writeInt32LE(interfaceIndex(device, fd), SOCKADDR_LL.ifindex);
  return address;
}

/** A packet socket that sees all traffic of a device. */
export function openCapture(
  ns: Namespace,
  device: string,
  type: number,
  options: SocketOption[],
): number {
  const fd = openSocket(ns, AF_PACKET, type);
  for (const option of options) setSocketOption(fd, option, 1);
  const address = linkAddress(fd, device, ETH_P_ALL);
  bind(fd, address, address.length);
  return fd;
}

/** What has arrived so far. There is a limit, since a loop can feed a socket for ever. */
export function drain(fd: number): Message[] {
  const messages: Message[] = [];
  for (let it; messages.length < 5000 && (it = receiveMessage(fd));) messages.push(it);
  return messages;
}
