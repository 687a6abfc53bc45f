import { ZERO_CORRECTION } from './correction-field.js';
import {
  BLANK_PACKET,
  COMPLEMENT_FIELD,
  correctionExtension,
  correctionOf,
  LEAP_UNSYNCHRONIZED,
  lengthOfFields,
  Mode,
  referenceIdOf,
  type ExtensionField,
  type NtpPacket,
} from './packet.js';
import type { NtpTimestamp } from './time.js';

const NTS_AUTHENTICATOR = 0x0404;
const ANSWERING_MODE = new Map<number, number>([
  [Mode.client, Mode.server],
  [Mode.active, Mode.passive],
]);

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

/**
 * A request with a zeroed Correction Field, or without a type as a stock client sends it. The
 * server echoes `nonce` as the origin timestamp.
 */
export function buildRequest(nonce: bigint, fieldType?: number): NtpPacket {
  const fields = fieldType === undefined ? [] : [correctionExtension(ZERO_CORRECTION, fieldType)];
  return { ...BLANK_PACKET, mode: Mode.client, transmitTimestamp: nonce, fields };
}

/**
 * The answer to a client or an active peer (draft, section 4), all but its transmit timestamp.
 * Undefined for any other packet, and for one with a MAC, whose sender would reject an answer
 * without one. It is never longer than the request.
 */
export function buildResponse(
  request: NtpPacket,
  receiveTimestamp: NtpTimestamp,
  state: ServerState,
  fieldType: number,
): NtpPacket | undefined {
  const mode = ANSWERING_MODE.get(request.mode);
  if (mode === undefined || request.mac.length > 0) return undefined;
  return {
    ...BLANK_PACKET,
    ...state,
    version: request.version,
    mode,
    poll: request.poll,
    originTimestamp: request.transmitTimestamp,
    receiveTimestamp,
    fields: correctionOf(request, fieldType) ? [reflect(request, fieldType)] : [],
  };
}

/**
 * A Correction Field whose origin values are what the network wrote into `received`. They are zero
 * in a peer's packet that answers nothing, which a zero origin timestamp shows. A simple client
 * may send a zero timestamp and is still answered.
 */
export function reflect(received: NtpPacket | undefined, fieldType: number): ExtensionField {
  const answers = received && (received.mode === Mode.client || received.transmitTimestamp !== 0n);
  const field = answers ? correctionOf(received, fieldType) : undefined;
  const { delayCorrection: originCorrection, pathId: originId } = field ?? ZERO_CORRECTION;
  return correctionExtension({ ...ZERO_CORRECTION, originCorrection, originId }, fieldType);
}

/** A broadcast, all but its transmit timestamp. */
export function buildBroadcast(state: ServerState, poll: number, fieldType: number): NtpPacket {
  const fields = [reflect(undefined, fieldType)];
  return { ...BLANK_PACKET, ...state, mode: Mode.broadcast, poll, fields };
}

/** Turns a response into a kiss-o'-death (RFC 5905, section 7.4), which tells no time. */
export function buildKiss(response: NtpPacket, code: string): NtpPacket {
  const { version, mode, poll, originTimestamp } = response;
  return {
    ...BLANK_PACKET,
    leap: LEAP_UNSYNCHRONIZED,
    version,
    mode,
    poll,
    referenceId: referenceIdOf(code),
    originTimestamp,
    receiveTimestamp: originTimestamp,
    transmitTimestamp: originTimestamp,
  };
}

/**
 * Ends a packet with the Checksum Complement field. A response gets it only in room that its
 * request made, and RFC 7821, section 3.4 keeps it out of authenticated exchanges.
 */
export function withComplement(packet: NtpPacket, request?: NtpPacket): NtpPacket {
  const fields = [...packet.fields, COMPLEMENT_FIELD];
  const fits = !request || lengthOfFields(fields) <= lengthOfFields(request.fields);
  const authenticated = request?.fields.some(({ type }) => type === NTS_AUTHENTICATOR);
  return packet.version === 4 && fits && !authenticated ? { ...packet, fields } : packet;
}
