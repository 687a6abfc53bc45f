import { constants } from 'node:os';
import koffi from 'koffi';
import { calloc, declare, sendto, systemCall, SystemError } from '../../ffi/libc.js';
import { SOCKADDR_MAX_BYTES } from './socket-address.js';

const DATA_BYTES = 65_536;
/** IPv6 extension headers arrive as control messages, and can fill a packet. */
const CONTROL_BYTES = 131_072;
const MSG_DONTWAIT = 0x40;

/** Offsets in `msghdr`, the `iovec` placed after it, and `cmsghdr`, on a 64-bit system. */
const MSGHDR = { name: 0, nameLength: 8, iov: 16, iovLength: 24, control: 32, controlLength: 40 };
const IOVEC = { base: 56, length: 64, end: 72 };
const CMSGHDR = { length: 0, level: 8, type: 12, data: 16 };

export interface ControlMessage {
  readonly level: number;
  readonly type: number;
  readonly data: Buffer;
}

export interface Message {
  readonly data: Buffer;
  /** The sender's `sockaddr`. */
  readonly name: Buffer;
  readonly control: readonly ControlMessage[];
}

const recvmsg = declare<[number, Buffer, number]>('long recvmsg(int, void *, int)');
const sendmsg = systemCall<[number, Buffer, number]>('long sendmsg(int, void *, int)');

function allocate(size: number): { address: bigint; bytes: Buffer } {
  const address = calloc(1, size);
  return { address, bytes: Buffer.from(koffi.view(address, size)) };
}

// Calls are synchronous and copy their results out, so all sockets share one set of buffers.
const header = allocate(IOVEC.end);
const name = allocate(SOCKADDR_MAX_BYTES);
const data = allocate(DATA_BYTES);
const control = allocate(CONTROL_BYTES);
header.bytes.writeBigUInt64LE(name.address, MSGHDR.name);
header.bytes.writeBigUInt64LE(header.address + BigInt(IOVEC.base), MSGHDR.iov);
header.bytes.writeUInt32LE(1, MSGHDR.iovLength);
header.bytes.writeBigUInt64LE(control.address, MSGHDR.control);
header.bytes.writeBigUInt64LE(data.address, IOVEC.base);

function setLengths(nameBytes: number, dataBytes: number, controlBytes: number): void {
  header.bytes.writeUInt32LE(nameBytes, MSGHDR.nameLength);
  header.bytes.writeUInt32LE(dataBytes, IOVEC.length);
  header.bytes.writeUInt32LE(controlBytes, MSGHDR.controlLength);
}

/** Sends to the `sockaddr` in `to`, with at most one control message. */
export function sendMessage(
  fd: number,
  payload: Buffer,
  to: Buffer,
  flags: number,
  entry?: ControlMessage,
): void {
  if (!entry) {
    sendto(fd, payload, payload.length, flags, to, to.length);
    return;
  }
  if (payload.length > DATA_BYTES) throw new SystemError('sendmsg', constants.errno.EMSGSIZE);
  const length = CMSGHDR.data + entry.data.copy(control.bytes, CMSGHDR.data);
  control.bytes.writeBigUInt64LE(BigInt(length), CMSGHDR.length);
  control.bytes.writeInt32LE(entry.level, CMSGHDR.level);
  control.bytes.writeInt32LE(entry.type, CMSGHDR.type);
  setLengths(to.copy(name.bytes), payload.copy(data.bytes), length);
  sendmsg(fd, header.bytes, flags);
}

/** Takes one message from a socket without waiting; undefined if none is there. */
export function receiveMessage(fd: number, flags = 0): Message | undefined {
  setLengths(SOCKADDR_MAX_BYTES, DATA_BYTES, CONTROL_BYTES);
  const length = recvmsg(fd, header.bytes, flags | MSG_DONTWAIT);
  if (length < 0) {
    const errno = koffi.errno();
    if (errno === constants.errno.EAGAIN) return undefined;
    throw new SystemError('recvmsg', errno);
  }
  const copy = (from: Buffer, size: number): Buffer => Buffer.from(from.subarray(0, size));
  return {
    data: copy(data.bytes, length),
    name: copy(name.bytes, header.bytes.readUInt32LE(MSGHDR.nameLength)),
    control: splitControl(copy(control.bytes, header.bytes.readUInt32LE(MSGHDR.controlLength))),
  };
}

export function findControl(message: Message, level: number, type: number): Buffer | undefined {
  return message.control.find((entry) => entry.level === level && entry.type === type)?.data;
}

function splitControl(raw: Buffer): ControlMessage[] {
  const entries: ControlMessage[] = [];
  for (let at = 0; at + CMSGHDR.data <= raw.length;) {
    const length = raw.readUInt32LE(at + CMSGHDR.length);
    entries.push({
      level: raw.readInt32LE(at + CMSGHDR.level),
      type: raw.readInt32LE(at + CMSGHDR.type),
      data: raw.subarray(at + CMSGHDR.data, at + length),
    });
    at += (length + 7) & ~7;
  }
  return entries;
}
