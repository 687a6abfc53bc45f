export const FIELD_TYPE = { correction: 0xf506, ntsAuthenticator: 0x0404, complement: 0x2005 };
export const NTP_HEADER_SIZE = 48;
export const CORRECTION_FIELD_SIZE = 28;
export const UNITS_PER_NS = 65536n;

/** Octets with no zero and no short period, so that a stray write or a wrong offset shows. */
export function filler(length: number): Buffer {
  return Buffer.from(Array.from({ length }, (_, at) => 1 + ((at * 37 + 11) % 251)));
}

export function ntpHeader({ leap = 0, version = 4, mode = 3 } = {}): Buffer {
  const header = filler(NTP_HEADER_SIZE);
  header[0] = (leap << 6) | (version << 3) | mode;
  return header;
}

/** An NTPv4 client request followed by `parts`: extension fields, a MAC or anything else. */
export function ntp(...parts: Uint8Array[]): Buffer {
  return Buffer.concat([ntpHeader(), ...parts]);
}

/** As `ntp`, in version 5. */
export function ntpv5(...parts: Uint8Array[]): Buffer {
  return Buffer.concat([ntpHeader({ version: 5 }), ...parts]);
}

/** An NTPv5 field, whose length leaves out its padding. */
export function paddedField(type: number, length: number): Buffer {
  return extensionField(type, Math.ceil(length / 4) * 4, length);
}

/** An extension field of `size` octets, whose length field may claim another size. */
export function extensionField(type: number, size: number, claimedSize = size): Buffer {
  const field = filler(size);
  field.writeUInt16BE(type, 0);
  field.writeUInt16BE(claimedSize, 2);
  return field;
}

/** Corrections are in units of 2^-16 ns. */
export interface CorrectionField {
  type: number;
  originCorrection: bigint;
  originId: number;
  receiveCorrection: number;
  transmitCorrection: number;
  delayCorrection: bigint;
  pathId: number;
  complement: number;
}

export function correctionField(values: Partial<CorrectionField> = {}): Buffer {
  const field = extensionField(values.type ?? FIELD_TYPE.correction, CORRECTION_FIELD_SIZE);
  field.writeBigInt64BE(values.originCorrection ?? 0n, 4);
  field.writeUInt16BE(values.originId ?? 0, 12);
  field.writeUInt8(values.receiveCorrection ?? 0, 14);
  field.writeUInt8(values.transmitCorrection ?? 0, 15);
  field.writeBigInt64BE(values.delayCorrection ?? 0n, 16);
  field.writeUInt16BE(values.pathId ?? 0, 24);
  field.writeUInt16BE(values.complement ?? 0, 26);
  return field;
}

/** Reads the field at `offset`, by default the last thing in `bytes`. */
export function readCorrectionField(
  bytes: Buffer,
  offset = bytes.length - CORRECTION_FIELD_SIZE,
): CorrectionField {
  return {
    type: bytes.readUInt16BE(offset),
    originCorrection: bytes.readBigInt64BE(offset + 4),
    originId: bytes.readUInt16BE(offset + 12),
    receiveCorrection: bytes.readUInt8(offset + 14),
    transmitCorrection: bytes.readUInt8(offset + 15),
    delayCorrection: bytes.readBigInt64BE(offset + 16),
    pathId: bytes.readUInt16BE(offset + 24),
    complement: bytes.readUInt16BE(offset + 26),
  };
}

/** A legacy MAC: 4 octets are a crypto-NAK, 20 an MD5 or AES-CMAC tag, 24 a SHA-1 tag. */
export function mac(size: number, keyId = 1): Buffer {
  const bytes = filler(size);
  bytes.writeUInt32BE(keyId);
  return bytes;
}
