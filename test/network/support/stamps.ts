import { expect } from 'vitest';
import { onesSum } from '../../../lab/packets/checksum.js';
import {
  correctionField,
  extensionField,
  ntp,
  readCorrectionField,
  UNITS_PER_NS,
} from '../../../lab/packets/ntp-packets.js';

/** Delay Correction, Path ID and Checksum Complement: all that a router may write. */
const TRANSIT_PART_SIZE = 12;
/** Far above any residence, and far below the distance between two of the kernel's clocks. */
const SANE_NS = 10e9;

export const REQUEST = ntp(correctionField());

/** A request of `size` octets that ends in the field. */
export function requestOfSize(size: number): Buffer {
  return ntp(extensionField(0x1234, size - REQUEST.length), correctionField());
}

export interface Stamp {
  readonly correctionNs: number;
  readonly pathId: number;
}

/** Reads the field at the end of a payload or frame. */
export function stampOf(bytes: Buffer): Stamp {
  const { delayCorrection, pathId } = readCorrectionField(bytes);
  return { correctionNs: Number(delayCorrection / UNITS_PER_NS), pathId };
}

/** The payload has the Path ID, a correction within the true delay if that is known, and no other change. */
export function expectCorrected(
  { data, delayNs }: { data: Buffer; delayNs?: number },
  pathId: number,
  sent: Buffer = REQUEST,
): void {
  const stamp = stampOf(data);
  expect(stamp.pathId).toBe(pathId);
  expect(stamp.correctionNs).toBeGreaterThan(0);
  expect(stamp.correctionNs).toBeLessThan(delayNs ?? SANE_NS);
  if (delayNs !== undefined) expect(delayNs).toBeLessThan(SANE_NS);
  const theRest = (bytes: Buffer) => bytes.subarray(0, -TRANSIT_PART_SIZE).toString('hex');
  expect(theRest(data)).toBe(theRest(sent));
}

/** As `expectCorrected` for a bridged frame, whose sum the complement must have kept. */
export function expectFrameCorrected(received: Buffer, pathId: number, sent: Buffer): void {
  expectCorrected({ data: received }, pathId, sent);
  expect(onesSum(received)).toBe(onesSum(sent));
}

/** The payload is as sent, and the receiver's timestamp makes sense. */
export function expectUntouched(
  { data, delayNs }: { data: Buffer; delayNs: number },
  sent: Buffer = REQUEST,
): void {
  expect(data).toEqual(sent);
  expect(delayNs).toBeGreaterThan(0);
  expect(delayNs).toBeLessThan(SANE_NS);
}
