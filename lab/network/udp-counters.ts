import type { Namespace } from '../namespace.js';

/** How many UDP datagrams, over IPv4 and IPv6, a namespace has dropped for a wrong checksum. */
export function udpChecksumErrors(ns: Namespace): number {
  const [names = [], values = []] = ns
    .readProcNet('snmp')
    .split('\n')
    .filter((line) => line.startsWith('Udp:'))
    .map((line) => line.split(' '));
  const ipv6 = /^Udp6InCsumErrors\s+(\d+)/m.exec(ns.readProcNet('snmp6'))?.[1];
  return Number(values[names.indexOf('InCsumErrors')]) + Number(ipv6);
}
