import type { ScaledNs } from './time.js';

/** The draft leaves the type unassigned. This is experimental in NTPv4, and NTPv5's number. */
export const DEFAULT_FIELD_TYPE = 0xf506;

const VALUE_BYTES = 24;

/** The Correction Field of draft-mlichvar-ntp-correction-field-04, section 2. */
export interface CorrectionField {
  readonly originCorrection: ScaledNs;
  readonly originId: number;
  readonly receiveCorrection: number;
  readonly transmitCorrection: number;
  readonly delayCorrection: ScaledNs;
  readonly pathId: number;
}

export const ZERO_CORRECTION: CorrectionField = {
  originCorrection: 0n,
  originId: 0,
  receiveCorrection: 0,
  transmitCorrection: 0,
  delayCorrection: 0n,
  pathId: 0,
};

/** The octets after the type and length, with a zero Checksum Complement. */
export function encodeCorrection(field: CorrectionField): Buffer {
  const value = Buffer.alloc(VALUE_BYTES);
  value.writeBigInt64BE(field.originCorrection, 0);
  value.writeUInt16BE(field.originId, 8);
  value.writeUInt8(field.receiveCorrection, 10);
  value.writeUInt8(field.transmitCorrection, 11);
  value.writeBigInt64BE(field.delayCorrection, 12);
  value.writeUInt16BE(field.pathId, 20);
  return value;
}

export function decodeCorrection(value: Buffer): CorrectionField | undefined {
  if (value.length !== VALUE_BYTES) return undefined;
  return {
    originCorrection: value.readBigInt64BE(0),
    originId: value.readUInt16BE(8),
    receiveCorrection: value.readUInt8(10),
    transmitCorrection: value.readUInt8(11),
    delayCorrection: value.readBigInt64BE(12),
    pathId: value.readUInt16BE(20),
  };
}
