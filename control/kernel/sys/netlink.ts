import { closeSync, readSync, writeSync } from 'node:fs';
import {
  bind,
  failedWith,
  setsockopt,
  SOCK_CLOEXEC,
  SOCK_RAW,
  socket,
  systemCall,
  SystemError,
} from '../../../ffi/libc.js';
import { words } from '../../bpf/map.js';

export const NETLINK_ROUTE = 0;
export const NETLINK_GENERIC = 16;
const AF_NETLINK = 16;
const SOL_NETLINK = 270;
const NETLINK_ADD_MEMBERSHIP = 1;
const MSG_DONTWAIT = 0x40;
const NETLINK_CAP_ACK = 10;
const NETLINK_EXT_ACK = 11;
const NLM_F_REQUEST = 1;
const NLM_F_ACK = 4;
const NLM_F_DUMP = 0x300;
const NLMSG_ERROR = 2;
const NLMSG_DONE = 3;
export const NLMSG_OVERRUN = 4;
const NLMSGERR_ATTR_MSG = 1;
const NLA_TYPE_MASK = 0x3fff;
const HEADER_BYTES = 16;
const EPROTO = 71;

const recv = systemCall<[number, Buffer, number, number]>(
  'long recv(int fd, void *buffer, size_t size, int flags)',
);

const inbox = Buffer.alloc(65536);
const aligned = (bytes: number): number => (bytes + 3) & ~3;

export class NetlinkError extends SystemError {
  /** The kernel's own explanation, if it gave one. */
  readonly reason: string | undefined;

  constructor(errno: number, reason: string | undefined) {
    super('netlink', errno);
    this.reason = reason;
  }
}

export function attribute(type: number, ...parts: Buffer[]): Buffer {
  const value = Buffer.concat(parts);
  const bytes = 4 + value.length;
  return Buffer.concat([words(bytes | (type << 16)), value], aligned(bytes));
}

export function attributeList(bytes: Buffer = Buffer.alloc(0)): [type: number, value: Buffer][] {
  const found: [number, Buffer][] = [];
  for (let at = 0; at + 4 <= bytes.length;) {
    const length = bytes.readUInt16LE(at);
    if (length < 4 || at + length > bytes.length) break;
    found.push([bytes.readUInt16LE(at + 2) & NLA_TYPE_MASK, bytes.subarray(at + 4, at + length)]);
    at += aligned(length);
  }
  return found;
}

/** Of several attributes with one type, the last is kept. */
export function attributesOf(bytes?: Buffer): Map<number, Buffer> {
  return new Map(attributeList(bytes));
}

/** The unsigned number at offset `at`, or 0 if the value is missing or too short to hold it. */
export function numberOf(value: Buffer | undefined, at = 0, bytes = 4): number {
  return value && at + bytes <= value.length ? value.readUIntLE(at, bytes) : 0;
}

export function textOf(value: Buffer | undefined): string | undefined {
  return value?.toString().split('\0')[0];
}

/**
 * Makes one request in the thread's network namespace and returns the payloads of the replies.
 * The kernel answers within the calls, so they never wait.
 */
export function askKernel(request: {
  protocol: number;
  type: number;
  dump?: boolean;
  flags?: number;
  payload: Buffer[];
}): Buffer[] {
  const fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, request.protocol);
  try {
    for (const name of [NETLINK_CAP_ACK, NETLINK_EXT_ACK]) {
      setsockopt(fd, SOL_NETLINK, name, words(1), 4);
    }
    const payload = Buffer.concat(request.payload);
    const flags = NLM_F_REQUEST | (request.flags ?? 0) | (request.dump ? NLM_F_DUMP : NLM_F_ACK);
    const header = words(HEADER_BYTES + payload.length, request.type | (flags << 16), 1, 0);
    writeSync(fd, Buffer.concat([header, payload]));
    return readReplies(fd);
  } finally {
    closeSync(fd);
  }
}

/** Opens a socket for the notifications of multicast groups. */
export function subscribe(protocol: number, groups: readonly number[]): number {
  const fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, protocol);
  const address = words(AF_NETLINK, 0, 0);
  bind(fd, address, address.length);
  for (const group of groups) setsockopt(fd, SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, words(group), 4);
  return fd;
}

export interface Message {
  readonly type: number;
  readonly payload: Buffer;
}

/** The notifications that are waiting. If some were dropped or malformed, one has the type OVERRUN. */
export function takeNotifications(fd: number): Message[] {
  const messages: Message[] = [];
  for (;;) {
    try {
      messages.push(...messagesIn(recv(fd, inbox, inbox.length, MSG_DONTWAIT)));
    } catch (error) {
      if (!failedWith(error, 'ENOBUFS', 'EPROTO')) return messages;
      messages.push({ type: NLMSG_OVERRUN, payload: Buffer.alloc(0) });
    }
  }
}

/** Splits the datagram that has just been received. Throws EPROTO if a length is impossible. */
function messagesIn(bytes: number): Message[] {
  const datagram = Buffer.from(inbox.subarray(0, bytes));
  const messages: Message[] = [];
  for (let at = 0; at < datagram.length; at += aligned(datagram.readUInt32LE(at))) {
    const end = at + numberOf(datagram, at);
    if (end < at + HEADER_BYTES || end > datagram.length) throw new NetlinkError(EPROTO, undefined);
    const payload = datagram.subarray(at + HEADER_BYTES, end);
    messages.push({ type: datagram.readUInt16LE(at + 4), payload });
  }
  return messages;
}

function readReplies(fd: number): Buffer[] {
  const replies: Buffer[] = [];
  for (;;) {
    for (const { type, payload } of messagesIn(readSync(fd, inbox))) {
      if (type === NLMSG_ERROR || type === NLMSG_DONE) {
        const errno = payload.length < 4 ? EPROTO : -payload.readInt32LE();
        if (errno <= 0) return replies;
        const details = attributesOf(payload.subarray(type === NLMSG_ERROR ? 4 + HEADER_BYTES : 4));
        throw new NetlinkError(errno, textOf(details.get(NLMSGERR_ATTR_MSG)));
      }
      replies.push(payload);
    }
  }
}
