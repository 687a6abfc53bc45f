import { closeSync, readSync, writeSync } from 'node:fs';
import { checked, NativeError } from '../bpf/libbpf.js';

export const NETLINK_ROUTE = 0;
export const NETLINK_GENERIC = 16;
const AF_NETLINK = 16;
const SOCK_RAW_CLOEXEC = 3 | 0x80000;
const SOL_NETLINK = 270;
const NETLINK_CAP_ACK = 10;
const NETLINK_EXT_ACK = 11;
const NLM_F_REQUEST = 1;
const NLM_F_ACK = 4;
const NLM_F_DUMP = 0x300;
const NLMSG_ERROR = 2;
const NLMSG_DONE = 3;
const NLMSGERR_ATTR_MSG = 1;
const NLA_TYPE_MASK = 0x3fff;
const HEADER_BYTES = 16;

const socket = checked<[number, number, number]>('int socket(int domain, int type, int protocol)');
const setsockopt = checked<[number, number, number, Buffer, number]>(
  'int setsockopt(int fd, int level, int name, const void *value, uint32_t size)',
);

const inbox = Buffer.alloc(65536);
const aligned = (bytes: number): number => (bytes + 3) & ~3;

export class NetlinkError extends NativeError {
  /** The kernel's own explanation, if it gave one. */
  readonly reason: string | undefined;

  constructor(errno: number, reason: string | undefined) {
    super('netlink', errno);
    this.reason = reason;
  }
}

export function words(...values: number[]): Buffer {
  return Buffer.from(Uint32Array.from(values).buffer);
}

export function attribute(type: number, ...parts: Buffer[]): Buffer {
  const value = Buffer.concat(parts);
  const bytes = 4 + value.length;
  return Buffer.concat([words(bytes | (type << 16)), value], aligned(bytes));
}

export function attributesOf(bytes: Buffer = Buffer.alloc(0)): Map<number, Buffer> {
  const found = new Map<number, Buffer>();
  for (let at = 0; at + 4 <= bytes.length;) {
    const length = bytes.readUInt16LE(at);
    if (length < 4) break;
    found.set(bytes.readUInt16LE(at + 2) & NLA_TYPE_MASK, bytes.subarray(at + 4, at + length));
    at += aligned(length);
  }
  return found;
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
  payload: Buffer[];
}): Buffer[] {
  const fd = socket(AF_NETLINK, SOCK_RAW_CLOEXEC, request.protocol);
  try {
    for (const name of [NETLINK_CAP_ACK, NETLINK_EXT_ACK]) {
      setsockopt(fd, SOL_NETLINK, name, words(1), 4);
    }
    const payload = Buffer.concat(request.payload);
    const flags = NLM_F_REQUEST | (request.dump ? NLM_F_DUMP : NLM_F_ACK);
    const header = words(HEADER_BYTES + payload.length, request.type | (flags << 16), 1, 0);
    writeSync(fd, Buffer.concat([header, payload]));
    return readReplies(fd);
  } finally {
    closeSync(fd);
  }
}

function readReplies(fd: number): Buffer[] {
  const replies: Buffer[] = [];
  for (;;) {
    const datagram = Buffer.from(inbox.subarray(0, readSync(fd, inbox)));
    for (let at = 0; at < datagram.length; at += aligned(datagram.readUInt32LE(at))) {
      const type = datagram.readUInt16LE(at + 4);
      const payload = datagram.subarray(at + HEADER_BYTES, at + datagram.readUInt32LE(at));
      if (type === NLMSG_ERROR || type === NLMSG_DONE) {
        const errno = -payload.readInt32LE();
        if (errno <= 0) return replies;
        const details = attributesOf(payload.subarray(type === NLMSG_ERROR ? 4 + HEADER_BYTES : 4));
        throw new NetlinkError(errno, textOf(details.get(NLMSGERR_ATTR_MSG)));
      }
      replies.push(payload);
    }
  }
}
