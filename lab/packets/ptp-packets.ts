import { extensionField, filler } from './ntp-packets.js';

export const PTP_EVENT_PORT = 319;
export const PTP_GENERAL_PORT = 320;
export const PTP_TYPE = {
  sync: 0,
  delayReq: 1,
  pdelayReq: 2,
  pdelayResp: 3,
  followUp: 8,
  delayResp: 9,
};
export const PTP_FLAG = { twoStep: 0x0200, profileSpecific1: 0x2000 };
export const AUTHENTICATION_TLV = 0x8009;
export const PTP_CORRECTION = { offset: 8, size: 8 };

/** The size of a message before its TLVs. */
export const ptpBodySize = (type: number): number =>
  type < PTP_TYPE.pdelayReq || type === PTP_TYPE.followUp ? 44 : 54;

export interface PtpOptions {
  type?: number;
  version?: number;
  /** The high nibbles of octets 0 and 1. */
  majorSdoId?: number;
  minorVersion?: number;
  messageLength?: number;
  domain?: number;
  flags?: number;
  sequenceId?: number;
  /** In units of 2^-16 ns. */
  correction?: bigint;
  tlvs?: Buffer[];
  /** Octets after the message. */
  trailer?: Buffer;
}

/** A PTP message, by default a Sync. */
export function ptp(options: PtpOptions = {}): Buffer {
  const { type = PTP_TYPE.sync, version = 2, majorSdoId = 0, minorVersion = 0 } = options;
  const message = Buffer.concat([filler(ptpBodySize(type)), ...(options.tlvs ?? [])]);
  message[0] = (majorSdoId << 4) | type;
  message[1] = (minorVersion << 4) | version;
  message.writeUInt16BE(options.messageLength ?? message.length, 2);
  if (options.domain !== undefined) message[4] = options.domain;
  if (options.flags !== undefined) message.writeUInt16BE(options.flags, 6);
  if (options.sequenceId !== undefined) message.writeUInt16BE(options.sequenceId, 30);
  message.writeBigInt64BE(options.correction ?? 0n, PTP_CORRECTION.offset);
  return Buffer.concat([message, options.trailer ?? Buffer.alloc(0)]);
}

/** A TLV with a value of `size` octets, whose length field may claim another size. */
export function tlv(type: number, size: number, claimedSize = size): Buffer {
  return extensionField(type, 4 + size, claimedSize);
}
