// A transit port as the specifications describe it. It shares nothing with bpf/, and sums whole
// datagrams where the data path updates a sum, so that they do not err alike.
import { onesSum } from '../../../lab/packets/checksum.js';
import { CORRECTION_FIELD_SIZE, UNITS_PER_NS } from '../../../lab/packets/ntp-packets.js';
import { ETHER_TYPE, IP_PROTOCOL } from '../../../lab/packets/packets.js';
import { PTP_EVENT_PORT } from '../../../lab/packets/ptp-packets.js';
import { findTransport, networkLayer } from './model-ip.js';
import { findInNtpv4, findInNtpv5, findInPtp, ntpVersion, type Result } from './model-messages.js';

export type { Result };

const NTP_PORT = 123;

export interface Rules {
  ntpv4: boolean;
  ntpv5: boolean;
  ptp: boolean;
  udpLite: boolean;
  fieldType: number;
  checksum: 'complement' | 'udp';
  maxCorrectionNs: bigint;
  ingressId: number;
  egressId: number;
}

/** Offsets in the frame of a message that may be corrected. */
export interface Target {
  /** The 64 bits that gain the residence time. */
  correction: number;
  /** NTP's Correction Field. */
  field?: number;
  /** The UDP header, and where its checksum's coverage ends. */
  datagram?: { udp: number; end: number };
}

type Protocol = 'ntpv4' | 'ntpv5' | 'udplite' | 'ptp';

/** The label under which a frame is counted. `other` is not timing traffic, and is not. */
export function protocolOf(frame: Buffer, rules: Rules): Protocol | 'other' {
  const ptp = rules.ptp ? 'ptp' : 'other';
  if (networkLayer(frame)?.etherType === ETHER_TYPE.ptp) return ptp;
  const transport = findTransport(frame);
  if (!transport) return 'other';
  const ports = [0, 2].map((at) => frame.readUInt16BE(transport.start + at));
  const udp = transport.protocol === IP_PROTOCOL.udp;
  if (!ports.includes(NTP_PORT)) return udp && ports.includes(PTP_EVENT_PORT) ? ptp : 'other';
  if (udp) {
    // The first octet names the version even in a fragment, or in a datagram that is cut short.
    const datagram = frame.subarray(transport.start);
    const firstOctet = datagram.subarray(8, datagram.readUInt16BE(4))[0] ?? 0;
    return ntpVersion(firstOctet) === 5 ? 'ntpv5' : 'ntpv4';
  }
  const lite = transport.protocol === IP_PROTOCOL.udpLite;
  return lite && rules.udpLite && rules.ntpv4 ? 'udplite' : 'other';
}

interface Payload extends Pick<Target, 'datagram'> {
  start: number;
  message: Buffer;
}

function findPayload(frame: Buffer): Payload | Result {
  const transport = findTransport(frame);
  if (!transport) {
    const { start } = networkLayer(frame)!;
    return { start, message: frame.subarray(start) };
  }
  if (transport.firstFragment) return 'fragment';
  const [udp, lite] = [transport.start, transport.protocol === IP_PROTOCOL.udpLite];
  const [start, length] = [udp + 8, frame.readUInt16BE(udp + 4)];
  const end = lite ? transport.end : udp + length;
  if (end <= start || end > transport.end || transport.end > frame.length) return 'malformed';
  const covered = length === 0 ? end : udp + length;
  if (covered < start || covered > end) return 'malformed';
  if (lite && frame.readUInt16BE(udp + 6) === 0) return 'malformed';
  return { start, message: frame.subarray(start, end), datagram: { udp, end: covered } };
}

/** What the octets alone decide. */
export function classify(frame: Buffer, rules: Rules): Target | Result | 'other' {
  const protocol = protocolOf(frame, rules);
  if (protocol === 'other') return 'other';
  if (protocol !== 'udplite' && !rules[protocol]) return 'disabled';
  const payload = findPayload(frame);
  if (typeof payload === 'string') return payload;
  const { start, message, datagram } = payload;
  if (protocol === 'ptp') {
    const found = findInPtp(message);
    return typeof found === 'number' ? { correction: start + found, datagram } : found;
  }
  const version5 = ntpVersion(message.readUInt8(0)) === 5;
  if (version5 && !rules.ntpv5) return 'disabled';
  const found = version5 ? findInNtpv5(message) : findInNtpv4(message, rules.fieldType);
  if (typeof found === 'string') return found;
  return { correction: start + found + 16, field: start + found, datagram };
}

/** Where the Checksum Complement is, if it is what repairs the sum. */
function complementOf({ field, datagram }: Target, rules: Rules): number | undefined {
  if (field === undefined || rules.checksum !== 'complement') return undefined;
  return datagram!.end >= field + CORRECTION_FIELD_SIZE ? field + 26 : undefined;
}

/** The frame after a stay of `residenceNs`, or undefined if that would pass the limit. */
export function correct(
  frame: Buffer,
  target: Target,
  rules: Rules,
  residenceNs: bigint,
): Buffer | undefined {
  const correction = frame.readBigInt64BE(target.correction) + residenceNs * UNITS_PER_NS;
  if ((correction < 0n ? -correction : correction) > rules.maxCorrectionNs * UNITS_PER_NS) {
    return undefined;
  }
  const out = Buffer.from(frame);
  out.writeBigInt64BE(correction, target.correction);
  if (target.field !== undefined) {
    const pathId = frame.readUInt16BE(target.field + 24) + rules.ingressId + rules.egressId;
    out.writeUInt16BE(pathId % 65536, target.field + 24);
  }
  if (!target.datagram) return out;
  const { udp, end } = target.datagram;
  const complement = complementOf(target, rules);
  if (complement === undefined && frame.readUInt16BE(udp + 6) === 0) return out;

  const repair = complement ?? udp + 6;
  out.writeUInt16BE(0, repair);
  const missing = onesSum(frame.subarray(udp, end)) - onesSum(out.subarray(udp, end));
  out.writeUInt16BE((missing + 0xffff) % 0xffff || 0xffff, repair);
  return out;
}

/** A complement may spell zero as 0 or 0xFFFF. This gives it the spelling that `correct` uses. */
export function normalised(frame: Buffer, target: Target, rules: Rules): Buffer {
  const complement = complementOf(target, rules);
  const out = Buffer.from(frame);
  if (complement !== undefined && out.readUInt16BE(complement) === 0) {
    out.writeUInt16BE(0xffff, complement);
  }
  return out;
}
