import { ETHER_TYPE, IP_PROTOCOL } from '../../../lab/packets/packets.js';

const MAX_VLAN_TAGS = 2;
const MAX_EXTENSION_HEADERS = 8;
const UDP_HEADER_SIZE = 8;
const SKIPPED_HEADERS = [IP_PROTOCOL.hopByHop, IP_PROTOCOL.routing, IP_PROTOCOL.destination];

/** Where a transport header lies. Offsets count from the start of the frame. */
export interface Transport {
  protocol: number;
  start: number;
  /** Where IP says that the packet ends, which may be outside the frame. */
  end: number;
  firstFragment: boolean;
}

export function networkLayer(frame: Buffer): { etherType: number; start: number } | undefined {
  for (let tags = 0; tags <= MAX_VLAN_TAGS; tags++) {
    const start = 14 + 4 * tags;
    if (frame.length < start) return undefined;
    const etherType = frame.readUInt16BE(start - 2);
    if (etherType === ETHER_TYPE.pppoe) return insidePppoe(frame, start);
    if (etherType !== ETHER_TYPE.vlan && etherType !== ETHER_TYPE.qinq) return { etherType, start };
  }
  return undefined;
}

function insidePppoe(frame: Buffer, pppoe: number) {
  if (frame.length < pppoe + 8 || frame.readUInt16BE(pppoe) !== 0x1100) return undefined;
  const etherType = { 0x21: ETHER_TYPE.ipv4, 0x57: ETHER_TYPE.ipv6 }[frame.readUInt16BE(pppoe + 6)];
  return etherType ? { etherType, start: pppoe + 8 } : undefined;
}

/** Finds a transport header that a transit port can reach, if the frame holds 8 octets of it. */
export function findTransport(frame: Buffer): Transport | undefined {
  const network = networkLayer(frame);
  const transport =
    network?.etherType === ETHER_TYPE.ipv4
      ? afterIpv4(frame, network.start)
      : network?.etherType === ETHER_TYPE.ipv6
        ? afterIpv6(frame, network.start)
        : undefined;
  return transport && transport.start + UDP_HEADER_SIZE <= frame.length ? transport : undefined;
}

function afterIpv4(frame: Buffer, ip: number): Transport | undefined {
  if (frame.length < ip + 20) return undefined;
  const [version, words] = [frame.readUInt8(ip) >> 4, frame.readUInt8(ip) & 0xf];
  const fragment = frame.readUInt16BE(ip + 6);
  if (version !== 4 || words < 5 || fragment & 0x1fff) return undefined;
  return {
    protocol: frame.readUInt8(ip + 9),
    start: ip + 4 * words,
    end: ip + frame.readUInt16BE(ip + 2),
    firstFragment: Boolean(fragment & 0x2000),
  };
}

function afterIpv6(frame: Buffer, ip: number): Transport | undefined {
  if (frame.length < ip + 40 || frame.readUInt8(ip) >> 4 !== 6) return undefined;
  const end = ip + 40 + frame.readUInt16BE(ip + 4);
  let [protocol, start, firstFragment] = [frame.readUInt8(ip + 6), ip + 40, false];
  for (let headers = 0; headers <= MAX_EXTENSION_HEADERS; headers++) {
    if (frame.length < start + 8) return undefined;
    let size = 8;
    if (protocol === IP_PROTOCOL.fragment) {
      if (frame.readUInt16BE(start + 2) & 0xfff8) return undefined;
      firstFragment = true;
    } else if (SKIPPED_HEADERS.includes(protocol)) size += 8 * frame.readUInt8(start + 1);
    else return { protocol, start, end, firstFragment };
    protocol = frame.readUInt8(start);
    start += size;
  }
  return undefined;
}
