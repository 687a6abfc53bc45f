import { ZERO_CORRECTION } from './correction-field.js';
import { BLANK_PACKET, correctionExtension, correctionOf, Mode, type NtpPacket } from './packet.js';
import type { NtpTimestamp } from './time.js';

/** What a server tells of its own clock. */
export type ServerState = Pick<
  NtpPacket,
  | 'leap'
  | 'stratum'
  | 'precision'
  | 'rootDelay'
  | 'rootDispersion'
  | 'referenceId'
  | 'referenceTimestamp'
>;

/** A request with a zeroed Correction Field. The server echoes `nonce` as the origin timestamp. */
export function buildRequest(nonce: bigint, fieldType: number): NtpPacket {
  const fields = [correctionExtension(ZERO_CORRECTION, fieldType)];
  return { ...BLANK_PACKET, mode: Mode.client, transmitTimestamp: nonce, fields };
}

/**
 * The answer to a request (draft, section 4), all but its transmit timestamp. Undefined for any
 * other packet, and for a request with a MAC, whose sender would reject an answer without one.
 */
export function buildResponse(
  request: NtpPacket,
  receiveTimestamp: NtpTimestamp,
  state: ServerState,
  fieldType: number,
): NtpPacket | undefined {
  if (request.mode !== Mode.client || request.mac.length > 0) return undefined;
  const received = correctionOf(request, fieldType);
  const reflected = received && {
    ...ZERO_CORRECTION,
    originCorrection: received.delayCorrection,
    originId: received.pathId,
  };
  return {
    ...BLANK_PACKET,
    ...state,
    version: request.version,
    mode: Mode.server,
    poll: request.poll,
    originTimestamp: request.transmitTimestamp,
    receiveTimestamp,
    fields: reflected ? [correctionExtension(reflected, fieldType)] : [],
  };
}
