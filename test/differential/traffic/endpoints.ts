// Where a stream begins and ends, and the options of its sockets.
import { AF_INET, AF_INET6 } from '../../../host/udp/socket-address.js';
import {
  IP_TOS,
  IPV6_TCLASS,
  IPV6_V6ONLY,
  setSocketOption,
} from '../../../host/udp/socket-options.js';
import type { IpVersion } from '../../../lab/index.js';
import type { Interface, Network, NodeName } from '../network/network.js';
import { openSocket, ROUTER_UID, SO_MARK, SO_PRIORITY } from '../network/sockets.js';
import { MARK, PRIORITY, type Stream } from './streams.js';

/** The interface of `node` that faces `peer`. */
export function interfaceOf(network: Network, node: NodeName, peer: NodeName): Interface {
  const sideOf = (host: NodeName) => (host === 'client' ? 'lan' : 'wan');
  return node === 'router' ? network.router[sideOf(peer)] : network.hosts[sideOf(node)];
}

export const uidOf = (node: NodeName): number => (node === 'router' ? ROUTER_UID : 0);

/** No two streams have the same, so masquerading never has to pick another at random. */
export const portOf = ({ id }: Stream): number => 20_000 + id;

export function openIpSocket(
  network: Network,
  node: NodeName,
  ip: IpVersion,
  type: number,
): number {
  const fd = openSocket(network.ns[node], ip === 'ipv4' ? AF_INET : AF_INET6, type, uidOf(node));
  if (ip === 'ipv6') setSocketOption(fd, IPV6_V6ONLY, 1);
  return fd;
}

/** Makes what the socket sends next a part of the stream. A host's mark and priority end at its wire. */
export function sendAs(fd: number, { id, over }: Stream): void {
  if (over !== 'ethernet') setSocketOption(fd, over === 'ipv4' ? IP_TOS : IPV6_TCLASS, id << 2);
  setSocketOption(fd, SO_MARK, [MARK, 0, 0x2a00_0000][id % 3]);
  setSocketOption(fd, SO_PRIORITY, [0, PRIORITY, 6, PRIORITY][id % 4]);
}
