import type { NtpPacket } from './ntp/packet.js';
import type { Sample } from './ntp/sample.js';
import { refusalOf, type Refusal } from './ntp/verdict.js';
import type { Datagram } from './udp/endpoint.js';
import type { SocketAddress } from './udp/socket-address.js';

const INITIAL_TTLS = [64, 128, 255];
const NEGATIVE_DELAY_TOLERANCE_NS = 1e6;

export interface Measurement {
  readonly kind: 'sample';
  readonly sample: Sample;
  readonly from: SocketAddress;
  /** In nanoseconds since 1970. */
  readonly receivedAtNs: bigint;
  readonly stratum: number;
  readonly leap: number;
  /** The routers on the way here, supposing that the TTL started at 64, 128 or 255. */
  readonly hops: number | undefined;
  /** The request went without the field, because the server seems to drop those with it. */
  readonly fieldLeftOut?: boolean;
  /** The driver reported no transmit timestamp, so the clock was read just before the send. */
  readonly sendTimeEstimated?: boolean;
}

/** No answer, or no way to send. `cause` is what the kernel or an ICMP message said, if anything. */
export interface Silence {
  readonly kind: 'silence';
  readonly cause?: string;
}

/** How an exchange ended. */
export type Outcome = Measurement | Refusal | Silence;

export type TimedDatagram = Datagram & { readonly receivedAtNs: bigint };

export function isTimed(datagram: Datagram): datagram is TimedDatagram {
  return datagram.receivedAtNs !== undefined;
}

/** The outcome of a packet that is known to be for us. `measure` runs if it carries time. */
export function outcomeOf(
  packet: NtpPacket,
  { from, receivedAtNs, ttl }: TimedDatagram,
  measure: () => Sample,
): Measurement | Refusal {
  const { stratum, leap } = packet;
  const hops = ttl === undefined ? ttl : (INITIAL_TTLS.find((start) => start >= ttl) ?? ttl) - ttl;
  const refusal = refusalOf(packet);
  if (refusal) return refusal;
  const sample = measure();
  // A coarse clock can make the delay a little negative. More than that is a clock that jumps.
  const toleranceNs = NEGATIVE_DELAY_TOLERANCE_NS + 2e9 * 2 ** packet.precision;
  if (sample.rawDelayNs < -toleranceNs) return { kind: 'unsynchronized' };
  return { kind: 'sample', sample, from, receivedAtNs, stratum, leap, hops };
}
