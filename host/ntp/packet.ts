import { decodeCorrection, encodeCorrection, type CorrectionField } from './correction-field.js';
import type { NtpTimestamp } from './time.js';

export const NTP_PORT = 123;
export const TRANSMIT_TIMESTAMP_OFFSET = 40;
export const LEAP_UNSYNCHRONIZED = 3;
export const Mode = { active: 1, passive: 2, client: 3, server: 4, broadcast: 5 } as const;

/** RFC 7821, section 3.2. It comes last, and its last two octets are the sender's to change. */
export const COMPLEMENT_FIELD: ExtensionField = { type: 0x2005, value: Buffer.alloc(24) };

const HEADER_BYTES = 48;
const FIELD_HEADER_BYTES = 4;
const MIN_FIELD_BYTES = 16;
const MAX_FIELDS = 64;
const MAX_MAC_BYTES = 24;
/** None, a crypto-NAK, and a key ID with a digest of 128 or 160 bits. */
const MAC_SIZES = [0, 4, 20, MAX_MAC_BYTES];

export interface ExtensionField {
  readonly type: number;
  /** What follows the type and length, padding included. */
  readonly value: Buffer;
}

/** An NTP packet of version 1 to 4 (RFC 5905, section 7.3). */
export interface NtpPacket {
  readonly leap: number;
  readonly version: number;
  readonly mode: number;
  readonly stratum: number;
  readonly poll: number;
  readonly precision: number;
  /** In units of 2^-16 s, as is `rootDispersion`. */
  readonly rootDelay: number;
  readonly rootDispersion: number;
  readonly referenceId: number;
  readonly referenceTimestamp: NtpTimestamp;
  readonly originTimestamp: NtpTimestamp;
  readonly receiveTimestamp: NtpTimestamp;
  readonly transmitTimestamp: NtpTimestamp;
  readonly fields: readonly ExtensionField[];
  /** Empty if there is none. */
  readonly mac: Buffer;
}

export const BLANK_PACKET: NtpPacket = {
  leap: 0,
  version: 4,
  mode: 0,
  stratum: 0,
  poll: 0,
  precision: 0,
  rootDelay: 0,
  rootDispersion: 0,
  referenceId: 0,
  referenceTimestamp: 0n,
  originTimestamp: 0n,
  receiveTimestamp: 0n,
  transmitTimestamp: 0n,
  fields: [],
  mac: Buffer.alloc(0),
};

export function encodePacket(packet: NtpPacket): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt8((packet.leap << 6) | (packet.version << 3) | packet.mode, 0);
  header.writeUInt8(packet.stratum, 1);
  header.writeInt8(packet.poll, 2);
  header.writeInt8(packet.precision, 3);
  header.writeUInt32BE(packet.rootDelay, 4);
  header.writeUInt32BE(packet.rootDispersion, 8);
  header.writeUInt32BE(packet.referenceId, 12);
  header.writeBigUInt64BE(packet.referenceTimestamp, 16);
  header.writeBigUInt64BE(packet.originTimestamp, 24);
  header.writeBigUInt64BE(packet.receiveTimestamp, 32);
  header.writeBigUInt64BE(packet.transmitTimestamp, TRANSMIT_TIMESTAMP_OFFSET);
  return Buffer.concat([header, ...packet.fields.map(encodeField), packet.mac]);
}

/** The octets that the fields take on the wire. */
export function lengthOfFields(fields: readonly ExtensionField[]): number {
  return fields.reduce((sum, { value }) => sum + FIELD_HEADER_BYTES + value.length, 0);
}

/** Four ASCII letters, such as a kiss code, as a reference ID. */
export function referenceIdOf(code: string): number {
  return Buffer.from(code, 'latin1').readUInt32BE();
}

function encodeField({ type, value }: ExtensionField): Buffer {
  const field = Buffer.alloc(FIELD_HEADER_BYTES + value.length);
  field.writeUInt16BE(type, 0);
  field.writeUInt16BE(field.length, 2);
  value.copy(field, FIELD_HEADER_BYTES);
  return field;
}

/** Gives undefined for a malformed packet, another version, or more than 64 extension fields. */
export function decodePacket(data: Buffer): NtpPacket | undefined {
  if (data.length < HEADER_BYTES) return undefined;
  const flags = data.readUInt8(0);
  const version = (flags >> 3) & 7;
  const trailer = decodeTrailer(data.subarray(HEADER_BYTES));
  if (version < 1 || version > 4 || !trailer) return undefined;
  return {
    leap: flags >> 6,
    version,
    mode: flags & 7,
    stratum: data.readUInt8(1),
    poll: data.readInt8(2),
    precision: data.readInt8(3),
    rootDelay: data.readUInt32BE(4),
    rootDispersion: data.readUInt32BE(8),
    referenceId: data.readUInt32BE(12),
    referenceTimestamp: data.readBigUInt64BE(16),
    originTimestamp: data.readBigUInt64BE(24),
    receiveTimestamp: data.readBigUInt64BE(32),
    transmitTimestamp: data.readBigUInt64BE(TRANSMIT_TIMESTAMP_OFFSET),
    ...trailer,
  };
}

/** RFC 7822, section 7.5: only its length tells a MAC from a field. */
function decodeTrailer(trailer: Buffer): Pick<NtpPacket, 'fields' | 'mac'> | undefined {
  const fields: ExtensionField[] = [];
  let rest = trailer;
  while (rest.length > MAX_MAC_BYTES) {
    const length = rest.readUInt16BE(2);
    const fits = length >= MIN_FIELD_BYTES && length % 4 === 0 && length <= rest.length;
    if (!fits || fields.length === MAX_FIELDS) return undefined;
    fields.push({ type: rest.readUInt16BE(0), value: rest.subarray(FIELD_HEADER_BYTES, length) });
    rest = rest.subarray(length);
  }
  return MAC_SIZES.includes(rest.length) ? { fields, mac: rest } : undefined;
}

export function correctionExtension(field: CorrectionField, type: number): ExtensionField {
  return { type, value: encodeCorrection(field) };
}

/** The last Correction Field, which is the one that network devices update. */
export function correctionOf(packet: NtpPacket, type: number): CorrectionField | undefined {
  const field = packet.fields.findLast((candidate) => candidate.type === type);
  return packet.version === 4 && field ? decodeCorrection(field.value) : undefined;
}
