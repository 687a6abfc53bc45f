import { expect } from 'vitest';
import {
  CORRECTION_FIELD_SIZE,
  correctionField,
  FIELD_TYPE,
  readCorrectionField,
  type CorrectionField,
} from '../../../lab/packets/ntp-packets.js';
import { expectAsSent, responseTo, type Leg } from './exchange.js';

/** What the draft's server answers, or what it would if `values` were true. */
export function awareResponseTo(asked: Buffer, values: Partial<CorrectionField> = {}): Buffer {
  const { delayCorrection: originCorrection, pathId: originId } = readCorrectionField(asked);
  return responseTo(asked, {}, correctionField({ originCorrection, originId, ...values }));
}

/** The payload is as sent, with a Correction Field after it. Returns the field. */
export function expectFieldAdded(
  { data, sent }: Omit<Leg, 'delayNs'>,
  type = FIELD_TYPE.correction,
): CorrectionField {
  expectAsSent({ data: data.subarray(0, -CORRECTION_FIELD_SIZE), sent });
  expect(data.readUInt16BE(sent.length + 2)).toBe(CORRECTION_FIELD_SIZE);
  const field = readCorrectionField(data);
  expect(field).toMatchObject({ type, receiveCorrection: 0, transmitCorrection: 0 });
  return field;
}

/** The payload is as sent, less the Correction Field at its end. */
export function expectFieldRemoved({ data, sent }: Omit<Leg, 'delayNs'>): void {
  expectAsSent({ data, sent: sent.subarray(0, -CORRECTION_FIELD_SIZE) });
}
