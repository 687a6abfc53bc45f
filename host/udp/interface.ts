import { declare, failedWith, ioctl } from '../../ffi/libc.js';
import { checkInteger } from './check.js';

const SIOCGIFINDEX = 0x8933;
const IFREQ = { index: 16, size: 40 };
const MAX_INDEX = 2 ** 31 - 1;

const nameToIndex = declare<[string]>('unsigned int if_nametoindex(const char *)');

/**
 * The index of an interface given by name or index, in the namespace of the socket `fd`, or else
 * in the caller's.
 */
export function interfaceIndex(name: string | number, fd?: number): number {
  if (typeof name === 'number') return checkInteger('an interface index', name, 1, MAX_INDEX);
  const index = lookUp(name, fd);
  if (index !== 0) return index;
  if (/^\d+$/.test(name)) return interfaceIndex(Number(name));
  throw new Error(`there is no interface named "${name}"; "ip link" lists them`);
}

function lookUp(name: string, fd: number | undefined): number {
  // The kernel would cut the name short at each of these, and might find another interface.
  if (Buffer.byteLength(name) >= IFREQ.index || /[:\0]/.test(name)) return 0;
  if (fd === undefined) return nameToIndex(name);
  const request = Buffer.alloc(IFREQ.size);
  request.write(name);
  try {
    ioctl(fd, SIOCGIFINDEX, request);
  } catch (error) {
    if (!failedWith(error, 'ENODEV')) throw error;
  }
  return request.readInt32LE(IFREQ.index);
}
