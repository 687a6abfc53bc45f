import { DEFAULT_FIELD_TYPE, ZERO_CORRECTION, type CorrectionField } from './correction-field.js';
import { correctionOf, LEAP_UNSYNCHRONIZED, type NtpPacket } from './packet.js';
import {
  elapsed,
  extraFraction,
  nsFromScaled,
  scaledFromNs,
  type NtpTimestamp,
  type ScaledNs,
} from './time.js';

export const MAX_STRATUM = 15;
/** 16 s, the MAXDISP of RFC 5905. */
const MAX_ROOT_DISTANCE = 16 << 16;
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

export function correctionPolicy(choices: Partial<CorrectionPolicy>): CorrectionPolicy {
  const { fieldType = DEFAULT_FIELD_TYPE, maxCorrectionNs = 1_000_000_000n } = choices;
  return { fieldType, maxCorrectionNs };
}

export type UncorrectedReason = 'no_field' | 'over_limit' | 'negative_delay';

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
  /** Why not, if not. */
  readonly reason?: UncorrectedReason;
}

/** False for a kiss-o'-death (stratum 0) and for a server that is not synchronised. */
export function carriesTime(packet: NtpPacket): boolean {
  const { leap, stratum, rootDelay, rootDispersion, transmitTimestamp } = packet;
  const inRange = stratum >= 1 && stratum <= MAX_STRATUM;
  const bounded = rootDelay / 2 + rootDispersion < MAX_ROOT_DISTANCE;
  return inRange && bounded && leap !== LEAP_UNSYNCHRONIZED && transmitTimestamp !== 0n;
}

/** RFC 5905, section 8, with the corrections of the draft's section 4. */
export function computeSample(exchange: Exchange, policy: CorrectionPolicy): Sample {
  const { sentAt, response, receivedAt } = exchange;
  const outbound = elapsed(sentAt, response.receiveTimestamp);
  const inbound = elapsed(response.transmitTimestamp, receivedAt);
  const field = fieldOf(response, policy);
  const outboundError = field
    ? field.originCorrection - extraFraction(field.receiveCorrection)
    : 0n;
  const net = { outbound: outbound - outboundError, inbound: inbound - inboundError(field) };
  return sampleOf({ outbound, inbound }, net, field, policy);
}

/**
 * A broadcast cannot measure its delay. `oneWayNs` is taken for what remains of it once the
 * correction is out, and the delay reported is twice that.
 */
export function computeBroadcastSample(
  { response, receivedAt }: Omit<Exchange, 'sentAt'>,
  oneWayNs: bigint,
  policy: CorrectionPolicy,
): Sample {
  const received = fieldOf(response, policy);
  const field = received && { ...received, originCorrection: 0n, originId: 0 };
  const inbound = elapsed(response.transmitTimestamp, receivedAt);
  const legs = (inbound: ScaledNs): Legs => ({
    outbound: 2n * scaledFromNs(oneWayNs) - inbound,
    inbound,
  });
  return sampleOf(legs(inbound), legs(inbound - inboundError(field)), field, policy);
}

/** Each direction's arrival time less its departure time, read on two clocks. */
interface Legs {
  readonly outbound: ScaledNs;
  readonly inbound: ScaledNs;
}

/** The packet's field, without the extra fraction bits unless its precision vouches for them. */
function fieldOf(packet: NtpPacket, { fieldType }: CorrectionPolicy): CorrectionField | undefined {
  const field = correctionOf(packet, fieldType);
  if (!field || packet.precision < TIMESTAMP_PRECISION) return field;
  return { ...field, receiveCorrection: 0, transmitCorrection: 0 };
}

function inboundError(field: CorrectionField | undefined): ScaledNs {
  return field ? field.delayCorrection + extraFraction(field.transmitCorrection) : 0n;
}

function sampleOf(
  raw: Legs,
  net: Legs,
  field: CorrectionField | undefined,
  policy: CorrectionPolicy,
): Sample {
  const { originCorrection, delayCorrection, originId, pathId } = field ?? ZERO_CORRECTION;
  const reason = reasonToIgnore(field, net, policy);
  const { offsetNs: rawOffsetNs, delayNs: rawDelayNs } = offsetAndDelay(raw);
  return {
    ...offsetAndDelay(reason ? raw : net),
    rawOffsetNs,
    rawDelayNs,
    originCorrectionNs: nsFromScaled(originCorrection),
    delayCorrectionNs: nsFromScaled(delayCorrection),
    originId,
    pathId,
    corrected: !reason,
    ...(reason && { reason }),
  };
}

function reasonToIgnore(
  field: CorrectionField | undefined,
  net: Legs,
  policy: CorrectionPolicy,
): UncorrectedReason | undefined {
  if (!field) return 'no_field';
  if (!withinLimit(field, policy)) return 'over_limit';
  return net.outbound + net.inbound < 0n ? 'negative_delay' : undefined;
}

function withinLimit(field: CorrectionField, { maxCorrectionNs }: CorrectionPolicy): boolean {
  const limit = scaledFromNs(maxCorrectionNs);
  return [field.originCorrection, field.delayCorrection].every((c) => -limit <= c && c <= limit);
}

function offsetAndDelay({ outbound, inbound }: Legs): Pick<Sample, 'offsetNs' | 'delayNs'> {
  return {
    offsetNs: nsFromScaled((outbound - inbound) / 2n),
    delayNs: nsFromScaled(outbound + inbound),
  };
}
