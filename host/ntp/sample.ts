import { ZERO_CORRECTION, type CorrectionField } from './correction-field.js';
import { correctionOf, LEAP_UNSYNCHRONIZED, type NtpPacket } from './packet.js';
import {
  elapsed,
  extraFraction,
  nsFromScaled,
  scaledFromNs,
  type NtpTimestamp,
  type ScaledNs,
} from './time.js';

const MAX_STRATUM = 15;
const TIMESTAMP_PRECISION = -32;

export interface Exchange {
  readonly sentAt: NtpTimestamp;
  readonly response: NtpPacket;
  readonly receivedAt: NtpTimestamp;
}

export interface CorrectionPolicy {
  readonly fieldType: number;
  /** A field with a larger correction, of either sign, is ignored. */
  readonly maxCorrectionNs: bigint;
}

/** One measurement. The offset is positive when the server's clock is ahead. */
export interface Sample {
  readonly offsetNs: bigint;
  readonly delayNs: bigint;
  readonly rawOffsetNs: bigint;
  readonly rawDelayNs: bigint;
  readonly originCorrectionNs: bigint;
  readonly delayCorrectionNs: bigint;
  readonly originId: number;
  readonly pathId: number;
  /** False if the field was missing or ignored; offset and delay are then the raw ones. */
  readonly corrected: boolean;
}

/** False for a kiss-o'-death (stratum 0) and for a server that is not synchronised. */
export function carriesTime({ leap, stratum, transmitTimestamp }: NtpPacket): boolean {
  const inRange = stratum >= 1 && stratum <= MAX_STRATUM;
  return inRange && leap !== LEAP_UNSYNCHRONIZED && transmitTimestamp !== 0n;
}

/** RFC 5905, section 8, with the corrections of the draft's section 4. */
export function computeSample(exchange: Exchange, policy: CorrectionPolicy): Sample {
  const { sentAt, response, receivedAt } = exchange;
  const outbound = elapsed(sentAt, response.receiveTimestamp);
  const inbound = elapsed(response.transmitTimestamp, receivedAt);

  const field = correctionOf(response, policy.fieldType);
  const { originCorrection, delayCorrection, originId, pathId } = field ?? ZERO_CORRECTION;
  const extra = field && response.precision < TIMESTAMP_PRECISION ? field : ZERO_CORRECTION;
  const netOutbound = outbound + extraFraction(extra.receiveCorrection) - originCorrection;
  const netInbound = inbound - extraFraction(extra.transmitCorrection) - delayCorrection;
  const corrected = !!field && withinLimit(field, policy) && netOutbound + netInbound >= 0n;

  const raw = offsetAndDelay(outbound, inbound);
  return {
    ...(corrected ? offsetAndDelay(netOutbound, netInbound) : raw),
    rawOffsetNs: raw.offsetNs,
    rawDelayNs: raw.delayNs,
    originCorrectionNs: nsFromScaled(originCorrection),
    delayCorrectionNs: nsFromScaled(delayCorrection),
    originId,
    pathId,
    corrected,
  };
}

function withinLimit(field: CorrectionField, { maxCorrectionNs }: CorrectionPolicy): boolean {
  const limit = scaledFromNs(maxCorrectionNs);
  return [field.originCorrection, field.delayCorrection].every((c) => -limit <= c && c <= limit);
}

function offsetAndDelay(
  outbound: ScaledNs,
  inbound: ScaledNs,
): Pick<Sample, 'offsetNs' | 'delayNs'> {
  return {
    offsetNs: nsFromScaled((outbound - inbound) / 2n),
    delayNs: nsFromScaled(outbound + inbound),
  };
}
