import { systemCall } from '../libc.js';

export const SOL_SOCKET = 1;
export const SOL_IP = 0;
export const SOL_UDP = 17;
export const SOL_IPV6 = 41;

export type SocketOption = readonly [level: number, name: number];

export const SO_SNDBUFFORCE: SocketOption = [SOL_SOCKET, 32];
export const SO_RCVBUFFORCE: SocketOption = [SOL_SOCKET, 33];
export const SO_TIMESTAMPING: SocketOption = [SOL_SOCKET, 37];
export const IP_RECVERR: SocketOption = [SOL_IP, 11];
export const IPV6_RECVERR: SocketOption = [SOL_IPV6, 25];
export const UDP_SEGMENT: SocketOption = [SOL_UDP, 103];

const setsockopt = systemCall<[number, number, number, Int32Array, number]>(
  'int setsockopt(int, int, int, void *, uint32_t)',
);

export function setSocketOption(fd: number, option: SocketOption, value: number): void {
  setsockopt(fd, ...option, Int32Array.of(value), Int32Array.BYTES_PER_ELEMENT);
}
