import { referenceIdOf, type NtpPacket } from './packet.js';
import { carriesTime } from './sample.js';

const KISS_CODES = ['RATE', 'DENY', 'RSTR'] as const;

/** A demand to slow down (RATE) or to stop. `poll` is the interval asked for, as log2 seconds. */
export interface Kiss {
  readonly kind: 'kiss';
  readonly code: (typeof KISS_CODES)[number];
  readonly poll: number;
}

export type Refusal = Kiss | { readonly kind: 'unsynchronized' };

/** Why a packet gives no time. Other kiss codes, such as INIT, only say that there is none yet. */
export function refusalOf(packet: NtpPacket): Refusal | undefined {
  const code = KISS_CODES.find((known) => referenceIdOf(known) === packet.referenceId);
  if (packet.stratum === 0 && code) return { kind: 'kiss', code, poll: packet.poll };
  const complete = packet.originTimestamp === 0n || packet.receiveTimestamp !== 0n;
  return carriesTime(packet) && complete ? undefined : { kind: 'unsynchronized' };
}
