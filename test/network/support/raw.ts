import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { bind, ioctl, socket, SOCK_CLOEXEC } from '../../../ffi/libc.js';
import { findControl, receiveMessage, type Message } from '../../../host/udp/message.js';
import { setSocketOption, type SocketOption } from '../../../host/udp/socket-options.js';
import { watch } from '../../../ffi/watch.js';
import type { Device, Namespace } from '../../../lab/index.js';
import { be16 } from '../../../lab/packets/packets.js';
import { Inbox } from './inbox.js';

const AF_PACKET = 17;
const SOCK_RAW = 3;
const ETH_P_ALL = 3;
const SOCKADDR_LL = { protocol: 2, ifindex: 4, size: 20 };
const PACKET_AUXDATA: SocketOption = [263, 8];
const PACKET_IGNORE_OUTGOING: SocketOption = [263, 23];
const AUXDATA = { status: 0, vlanTci: 16, vlanTpid: 18 };
const TP_STATUS_VLAN_VALID = 1 << 4;
const MAC_ADDRESSES_SIZE = 12;

const TUNSETIFF = 0x400454ca;
const IFREQ = { flags: 16, size: 40 };
const IFF_TUN = 0x0001;
const IFF_NO_PI = 0x1000;

/** Sends and receives whole packets, until the test ends. */
export interface RawPort {
  readonly inbox: Inbox<Buffer>;
  send(packet: Buffer): void;
}

/** Links carry chatter such as MLD reports, so a test says which packets it means. */
type Filter = (packet: Buffer) => boolean;

function rawPort(fd: number, read: () => Buffer | undefined, wanted: Filter): RawPort {
  const inbox = new Inbox<Buffer>();
  const unwatch = watch(fd, () => {
    const packet = read();
    if (packet && wanted(packet)) inbox.put(packet);
  });
  onTestFinished(() => {
    unwatch();
    closeSync(fd);
  });
  return { inbox, send: (packet) => void writeSync(fd, packet) };
}

/** The kernel takes the outer VLAN tag off before any socket sees the frame. */
function withVlanTag(message: Message): Buffer {
  const auxiliary = findControl(message, ...PACKET_AUXDATA)!;
  if (!(auxiliary.readUInt32LE(AUXDATA.status) & TP_STATUS_VLAN_VALID)) return message.data;
  return Buffer.concat([
    message.data.subarray(0, MAC_ADDRESSES_SIZE),
    be16(auxiliary.readUInt16LE(AUXDATA.vlanTpid), auxiliary.readUInt16LE(AUXDATA.vlanTci)),
    message.data.subarray(MAC_ADDRESSES_SIZE),
  ]);
}

/** A packet socket on a device. It sees incoming frames as they were on the wire. */
export function openWire({ ns, ifindex }: Device, wanted: Filter = () => false): RawPort {
  const fd = ns.enter(() => socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0));
  setSocketOption(fd, PACKET_AUXDATA, 1);
  setSocketOption(fd, PACKET_IGNORE_OUTGOING, 1);
  const address = Buffer.alloc(SOCKADDR_LL.size);
  address.writeUInt16LE(AF_PACKET);
  address.writeUInt16BE(ETH_P_ALL, SOCKADDR_LL.protocol);
  address.writeInt32LE(ifindex, SOCKADDR_LL.ifindex);
  bind(fd, address, address.length);
  const read = () => {
    const message = receiveMessage(fd);
    return message && withVlanTag(message);
  };
  return rawPort(fd, read, wanted);
}

/** Makes a tun device, which has no Ethernet header, and holds its far end. */
export function openTun(ns: Namespace, name: string, wanted: Filter): RawPort {
  const fd = ns.enter(() => openSync('/dev/net/tun', constants.O_RDWR));
  const request = Buffer.alloc(IFREQ.size);
  request.write(name);
  request.writeUInt16LE(IFF_TUN | IFF_NO_PI, IFREQ.flags);
  ioctl(fd, TUNSETIFF, request);
  const read = () => {
    const packet = Buffer.alloc(2048);
    return packet.subarray(0, readSync(fd, packet));
  };
  return rawPort(fd, read, wanted);
}
