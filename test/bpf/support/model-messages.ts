// Each protocol's message: the offset of what a transit port may change, or why there is none.
import {
  CORRECTION_FIELD_SIZE,
  FIELD_TYPE,
  NTP_HEADER_SIZE,
} from '../../../lab/packets/ntp-packets.js';
import {
  AUTHENTICATION_TLV,
  PTP_CORRECTION,
  PTP_TYPE,
  ptpBodySize,
} from '../../../lab/packets/ptp-packets.js';

const MAX_FIELDS = 64;
const MAC_SIZES = [4, 20, 24];
const PTP_HEADER_SIZE = 34;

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

export const ntpVersion = (firstOctet: number): number => (firstOctet >> 3) & 7;

export function findInNtpv4(message: Buffer, fieldType: number): number | Result {
  const version = ntpVersion(message.readUInt8(0));
  const carriesTime = [1, 2, 3, 4, 5].includes(message.readUInt8(0) & 7);
  if (version === 3 && carriesTime && message.length > 48) return 'authenticated';
  if (version !== 4) return 'other_version';
  if (!carriesTime) return 'other_mode';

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

interface Item {
  type: number;
  length: number;
  offset: number;
}

/** Splits all from `offset` on into typed items. `sizeOf` is undefined for an illegal length. */
function split(
  message: Buffer,
  offset: number,
  sizeOf: (length: number) => number | undefined,
): Item[] | Result {
  const items = [];
  while (offset < message.length) {
    if (items.length === MAX_FIELDS) return 'too_many_fields';
    if (offset + 4 > message.length) return 'malformed';
    const [type, length] = [message.readUInt16BE(offset), message.readUInt16BE(offset + 2)];
    items.push({ type, length, offset });
    offset += sizeOf(length) ?? Infinity;
  }
  return offset === message.length ? items : 'malformed';
}

export function findInNtpv5(message: Buffer): number | Result {
  const padded = (length: number) => (length < 4 ? undefined : Math.ceil(length / 4) * 4);
  const fields = split(message, NTP_HEADER_SIZE, padded);
  if (typeof fields === 'string') return fields;
  const last = fields.at(-1);
  const ours = last?.type === FIELD_TYPE.correction && last.length === CORRECTION_FIELD_SIZE;
  return ours ? last.offset : 'no_field';
}

export function findInPtp(payload: Buffer): number | Result {
  if (payload.length < PTP_HEADER_SIZE) return 'malformed';
  if (payload.readUInt8(1) % 16 !== 2) return 'other_version';
  const [type, messageLength] = [payload.readUInt8(0) % 16, payload.readUInt16BE(2)];
  if (type > PTP_TYPE.pdelayResp) return 'other_mode';
  if (messageLength > payload.length) return 'malformed';
  const withHeader = (length: number) => (length % 2 ? undefined : 4 + length);
  const tlvs = split(payload.subarray(0, messageLength), ptpBodySize(type), withHeader);
  if (typeof tlvs === 'string') return tlvs;
  const signed = tlvs.some((tlv) => tlv.type === AUTHENTICATION_TLV);
  return signed ? 'authenticated' : PTP_CORRECTION.offset;
}
