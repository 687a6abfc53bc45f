import { SOL_IP, type SocketOption } from '../../host/udp/socket-options.js';

/** Lets a socket take packets from TPROXY, and use a foreign address. It holds for IPv6 too. */
export const IP_TRANSPARENT: SocketOption = [SOL_IP, 19];
