// Takes apart what a host sees on its wire.
import { findControl, type Message } from '../../../host/udp/message.js';
import { addressText } from '../../../host/udp/socket-address.js';
import type { SocketOption } from '../../../host/udp/socket-options.js';
import { onesSum } from '../../../lab/packets/checksum.js';
import { be16, ETHER_TYPE, IP_PROTOCOL } from '../../../lab/packets/packets.js';
import { VXLAN_PORT } from '../network/layers.js';
import { streamOfLead, type Stream } from './streams.js';

export const PACKET_AUXDATA: SocketOption = [263, 8];
const AUXDATA = { status: 0, vlanTci: 16 };
const TP_STATUS = { checksumNotReady: 1 << 3, vlanValid: 1 << 4 };

export interface Arrival {
  readonly stream: Stream;
  /** The headers in words. Lengths, right checksums and IPv4's random ID are left out. */
  readonly headers: string;
  readonly payload: Buffer;
}

class Reader {
  readonly words: string[] = [];

  constructor(private readonly hasChecksums: boolean) {}

  ethernet(frame: Buffer): Arrival | undefined {
    this.words.push(`${frame.toString('hex', 6, 12)}>${frame.toString('hex', 0, 6)}`);
    let at = 12;
    for (; frame.readUInt16BE(at) === ETHER_TYPE.vlan; at += 4)
      this.tag(frame.readUInt16BE(at + 2));
    const body = frame.subarray(at + 2);
    return frame.readUInt16BE(at) === ETHER_TYPE.ptp ? this.arrival(body, body) : this.ip(body);
  }

  tag(tci: number): void {
    this.words.push(`vlan 0x${tci.toString(16)}`);
  }

  ip(packet: Buffer): Arrival | undefined {
    const version = packet[0] >> 4;
    if (version !== 4 && version !== 6) return undefined;
    const [protocol, ttl, addresses, udp] =
      version === 4
        ? [packet[9], packet[8], packet.subarray(12, 20), packet.subarray(20)]
        : [packet[6], packet[7], packet.subarray(8, 40), packet.subarray(40)];
    if (protocol !== IP_PROTOCOL.udp) return undefined;

    const half = addresses.length / 2;
    const [from, to] = [addresses.subarray(0, half), addresses.subarray(half)].map(addressText);
    const isTunnel = udp.readUInt16BE(2) === VXLAN_PORT;
    // A tunnel's source port is a hash with a random key.
    this.words.push(
      `${from}.${isTunnel ? 'any' : udp.readUInt16BE(0)}>${to}.${udp.readUInt16BE(2)} ttl ${ttl}`,
    );
    const ipLength = version === 4 ? packet.readUInt16BE(2) - 20 : packet.readUInt16BE(4);
    if (ipLength !== udp.length || udp.readUInt16BE(4) !== udp.length)
      this.words.push('BAD LENGTH');
    if (version === 4 && onesSum(packet.subarray(0, 20)) !== 0xffff) this.words.push('BAD IP SUM');
    const sum = onesSum(addresses, be16(protocol, udp.length), udp);
    if (this.hasChecksums && udp.readUInt16BE(6) && sum !== 0xffff) this.words.push('BAD UDP SUM');

    if (isTunnel) return this.ethernet(udp.subarray(16));
    return this.arrival(packet, udp.subarray(8));
  }

  private arrival(network: Buffer, payload: Buffer): Arrival | undefined {
    const stream = streamOfLead(network.readUInt16BE());
    return stream && { stream, headers: this.words.join(' '), payload };
  }
}

/** Reads a frame from a packet socket. Undefined for chatter and TCP. */
export function readFrame(message: Message, hasEthernet: boolean): Arrival | undefined {
  const auxiliary = findControl(message, ...PACKET_AUXDATA)!;
  const status = auxiliary.readUInt32LE(AUXDATA.status);
  const reader = new Reader(!(status & TP_STATUS.checksumNotReady));
  // The kernel takes the outer tag off before any socket sees the frame.
  if (status & TP_STATUS.vlanValid) reader.tag(auxiliary.readUInt16LE(AUXDATA.vlanTci));
  return hasEthernet ? reader.ethernet(message.data) : reader.ip(message.data);
}
