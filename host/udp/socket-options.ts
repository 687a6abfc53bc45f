import { getsockopt, setsockopt } from '../../ffi/libc.js';

export const SOL_SOCKET = 1;
export const SOL_IP = 0;
export const SOL_UDP = 17;
export const SOL_IPV6 = 41;
export const SOL_UDPLITE = 136;

export type SocketOption = readonly [level: number, name: number];

export const SO_REUSEADDR: SocketOption = [SOL_SOCKET, 2];
export const SO_ERROR: SocketOption = [SOL_SOCKET, 4];
export const SO_BROADCAST: SocketOption = [SOL_SOCKET, 6];
export const SO_NO_CHECK: SocketOption = [SOL_SOCKET, 11];
export const SO_ATTACH_FILTER: SocketOption = [SOL_SOCKET, 26];
export const SO_SNDBUFFORCE: SocketOption = [SOL_SOCKET, 32];
export const SO_RCVBUFFORCE: SocketOption = [SOL_SOCKET, 33];
export const SO_TIMESTAMPING: SocketOption = [SOL_SOCKET, 37];
export const SO_COOKIE: SocketOption = [SOL_SOCKET, 57];

export const IP_TOS: SocketOption = [SOL_IP, 1];
export const IP_TTL: SocketOption = [SOL_IP, 2];
export const IP_OPTIONS: SocketOption = [SOL_IP, 4];
export const IP_RECVOPTS: SocketOption = [SOL_IP, 6];
export const IP_PKTINFO: SocketOption = [SOL_IP, 8];
export const IP_MTU_DISCOVER: SocketOption = [SOL_IP, 10];
export const IP_RECVERR: SocketOption = [SOL_IP, 11];
export const IP_RECVTTL: SocketOption = [SOL_IP, 12];
export const IP_RECVTOS: SocketOption = [SOL_IP, 13];
export const IP_MTU: SocketOption = [SOL_IP, 14];
export const IP_MULTICAST_IF: SocketOption = [SOL_IP, 32];
export const IP_MULTICAST_TTL: SocketOption = [SOL_IP, 33];
export const IP_MULTICAST_LOOP: SocketOption = [SOL_IP, 34];
export const IP_MULTICAST_ALL: SocketOption = [SOL_IP, 49];

export const IPV6_UNICAST_HOPS: SocketOption = [SOL_IPV6, 16];
export const IPV6_MULTICAST_IF: SocketOption = [SOL_IPV6, 17];
export const IPV6_MULTICAST_HOPS: SocketOption = [SOL_IPV6, 18];
export const IPV6_MULTICAST_LOOP: SocketOption = [SOL_IPV6, 19];
export const IPV6_MTU_DISCOVER: SocketOption = [SOL_IPV6, 23];
export const IPV6_MTU: SocketOption = [SOL_IPV6, 24];
export const IPV6_RECVERR: SocketOption = [SOL_IPV6, 25];
export const IPV6_V6ONLY: SocketOption = [SOL_IPV6, 26];
export const IPV6_MULTICAST_ALL: SocketOption = [SOL_IPV6, 29];
export const IPV6_RECVPKTINFO: SocketOption = [SOL_IPV6, 49];
export const IPV6_PKTINFO: SocketOption = [SOL_IPV6, 50];
export const IPV6_RECVHOPLIMIT: SocketOption = [SOL_IPV6, 51];
export const IPV6_HOPLIMIT: SocketOption = [SOL_IPV6, 52];
export const IPV6_RECVHOPOPTS: SocketOption = [SOL_IPV6, 53];
export const IPV6_HOPOPTS: SocketOption = [SOL_IPV6, 54];
export const IPV6_RECVRTHDR: SocketOption = [SOL_IPV6, 56];
export const IPV6_RTHDR: SocketOption = [SOL_IPV6, 57];
export const IPV6_RECVDSTOPTS: SocketOption = [SOL_IPV6, 58];
export const IPV6_DSTOPTS: SocketOption = [SOL_IPV6, 59];
export const IPV6_RECVTCLASS: SocketOption = [SOL_IPV6, 66];
export const IPV6_TCLASS: SocketOption = [SOL_IPV6, 67];

export const UDP_NO_CHECK6_TX: SocketOption = [SOL_UDP, 101];
export const UDP_NO_CHECK6_RX: SocketOption = [SOL_UDP, 102];
export const UDP_SEGMENT: SocketOption = [SOL_UDP, 103];

export const UDPLITE_SEND_CSCOV: SocketOption = [SOL_UDPLITE, 10];
export const UDPLITE_RECV_CSCOV: SocketOption = [SOL_UDPLITE, 11];

export function setSocketOption(fd: number, option: SocketOption, value: number | Buffer): void {
  const raw = typeof value === 'number' ? Int32Array.of(value) : value;
  setsockopt(fd, ...option, raw, raw.byteLength);
}

/** Reads an option into `value`, by default an `int`, and returns the part that was filled. */
export function getSocketOption(
  fd: number,
  option: SocketOption,
  value: Buffer = Buffer.alloc(4),
): Buffer {
  const length = Uint32Array.of(value.length);
  getsockopt(fd, ...option, value, length);
  return value.subarray(0, length[0]);
}
