import { readdirSync } from 'node:fs';
import { systemCall } from '../../ffi/libc.js';

const SOL_SOCKET = 1;
const SO_TIMESTAMPNS = 35;

const getOption = systemCall<[number, number, number, Int32Array, Uint32Array]>(
  'int getsockopt(int fd, int level, int name, void *value, void *size)',
);

/** How many of this process's sockets keep the kernel's receive timestamps on as ntptc does. */
export function timestampSockets(): number {
  return readdirSync('/proc/self/fd').filter((fd) => {
    const value = Int32Array.of(0);
    try {
      getOption(Number(fd), SOL_SOCKET, SO_TIMESTAMPNS, value, Uint32Array.of(4));
    } catch {
      // Not a socket.
    }
    return value[0] === 1;
  }).length;
}
