// A transit port as the draft's section 3 and RFC 7822 describe it. It shares nothing with bpf/,
// and sums whole datagrams where the data path updates a sum, so that they do not err alike.
import { onesSum } from '../../support/checksum.js';
import {
  CORRECTION_FIELD_SIZE,
  FIELD_TYPE,
  NTP_HEADER_SIZE,
  readCorrectionField,
  UNITS_PER_NS,
} from '../../support/ntp-packets.js';
import { IP_PROTOCOL } from '../../support/packets.js';
import { findTransport } from './model-ip.js';

const NTP_PORT = 123;
const MAX_FIELDS = 64;
const MAC_SIZES = [4, 20, 24];

export type Result =
  | 'corrected'
  | 'no_field'
  | 'malformed'
  | 'authenticated'
  | 'over_limit'
  | 'not_forwarded'
  | 'other_version'
  | 'other_mode'
  | 'too_many_fields'
  | 'fragment'
  | 'coalesced'
  | 'disabled';

export interface Rules {
  ntpv4: boolean;
  udpLite: boolean;
  fieldType: number;
  checksum: 'complement' | 'udp';
  maxCorrectionNs: bigint;
  ingressId: number;
  egressId: number;
}

/** Offsets in the frame of a datagram that may be corrected. */
export interface Target {
  udp: number;
  /** Where the checksum's coverage ends. */
  end: number;
  field: number;
}

/** The label under which a frame is counted. `other` is not timing traffic, and is not. */
export function protocolOf(frame: Buffer, rules: Rules): 'ntpv4' | 'udplite' | 'other' {
  const transport = findTransport(frame);
  if (!transport) return 'other';
  const ports = [0, 2].map((at) => frame.readUInt16BE(transport.start + at));
  if (!ports.includes(NTP_PORT)) return 'other';
  if (transport.protocol === IP_PROTOCOL.udp) return 'ntpv4';
  const lite = transport.protocol === IP_PROTOCOL.udpLite;
  return lite && rules.udpLite && rules.ntpv4 ? 'udplite' : 'other';
}

/** What the octets alone decide. */
export function classify(frame: Buffer, rules: Rules): Target | Result | 'other' {
  const protocol = protocolOf(frame, rules);
  if (protocol === 'other') return 'other';
  if (!rules.ntpv4) return 'disabled';
  const transport = findTransport(frame)!;
  if (transport.firstFragment) return 'fragment';

  const udp = transport.start;
  const [start, length] = [udp + 8, frame.readUInt16BE(udp + 4)];
  const end = protocol === 'udplite' ? transport.end : udp + length;
  if (end <= start || end > transport.end || transport.end > frame.length) return 'malformed';
  const covered = length === 0 ? end : udp + length;
  if (covered < start || covered > end) return 'malformed';
  if (protocol === 'udplite' && frame.readUInt16BE(udp + 6) === 0) return 'malformed';
  const found = findInNtpv4(frame.subarray(start, end), rules.fieldType);
  return typeof found === 'number' ? { udp, end: covered, field: start + found } : found;
}

function findInNtpv4(message: Buffer, fieldType: number): number | Result {
  if (((message.readUInt8(0) >> 3) & 7) !== 4) return 'other_version';
  if (![1, 2, 3, 4, 5].includes(message.readUInt8(0) & 7)) return 'other_mode';

  const fields = [];
  let offset = NTP_HEADER_SIZE;
  while (message.length - offset > 24) {
    if (fields.length === MAX_FIELDS) return 'too_many_fields';
    const [type, size] = [message.readUInt16BE(offset), message.readUInt16BE(offset + 2)];
    if (size < 16 || size % 4 !== 0 || offset + size > message.length) return 'malformed';
    fields.push({ type, size, offset });
    offset += size;
  }
  const hasMac = MAC_SIZES.includes(message.length - offset);
  if (!hasMac && offset !== message.length) return 'malformed';

  const field = fields.findLast((f) => f.type === fieldType && f.size === CORRECTION_FIELD_SIZE);
  if (!field) return 'no_field';
  const signed = fields.some(
    (later) => later.type === FIELD_TYPE.ntsAuthenticator && later.offset > field.offset,
  );
  return hasMac || signed ? 'authenticated' : field.offset;
}

function usesComplement({ end, field }: Target, rules: Rules): boolean {
  return rules.checksum === 'complement' && end >= field + CORRECTION_FIELD_SIZE;
}

/** The frame after a stay of `residenceNs`, or undefined if that would pass the limit. */
export function correct(
  frame: Buffer,
  { udp, end, field }: Target,
  rules: Rules,
  residenceNs: bigint,
): Buffer | undefined {
  const before = readCorrectionField(frame, field);
  const correction = before.delayCorrection + residenceNs * UNITS_PER_NS;
  if ((correction < 0n ? -correction : correction) > rules.maxCorrectionNs * UNITS_PER_NS) {
    return undefined;
  }
  const out = Buffer.from(frame);
  out.writeBigInt64BE(correction, field + 16);
  out.writeUInt16BE((before.pathId + rules.ingressId + rules.egressId) % 65536, field + 24);
  const byComplement = usesComplement({ udp, end, field }, rules);
  if (!byComplement && frame.readUInt16BE(udp + 6) === 0) return out;

  const repair = byComplement ? field + 26 : udp + 6;
  out.writeUInt16BE(0, repair);
  const missing = onesSum(frame.subarray(udp, end)) - onesSum(out.subarray(udp, end));
  out.writeUInt16BE((missing + 0xffff) % 0xffff || 0xffff, repair);
  return out;
}

/** A complement may spell zero as 0 or 0xFFFF. This gives it the spelling that `correct` uses. */
export function normalised(frame: Buffer, target: Target, rules: Rules): Buffer {
  const { field } = target;
  const out = Buffer.from(frame);
  if (usesComplement(target, rules) && out.readUInt16BE(field + 26) === 0) {
    out.writeUInt16BE(0xffff, field + 26);
  }
  return out;
}
