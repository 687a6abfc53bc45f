import { reflect, type ServerState } from './exchange.js';
import { BLANK_PACKET, Mode, type NtpPacket } from './packet.js';
import type { Exchange } from './sample.js';
import { elapsed, scaledFromNs, type NtpTimestamp } from './time.js';

/** Packets overlap when the delay is longer than the interval. */
const MAX_UNANSWERED = 64;
const LATE_STAMP_SLACK = scaledFromNs(100_000n);

export interface Transmission {
  /** The transmit timestamp that was written into the packet. */
  readonly stamp: NtpTimestamp;
  /** When it left. The kernel reports this after the send. */
  sentAt: NtpTimestamp;
}

/** One side of a symmetric association (RFC 5905, section 9): a server and a client in one. */
export class Association {
  private heard: Omit<Exchange, 'sentAt'> | undefined;
  private readonly unanswered: Transmission[] = [];

  /**
   * With `lateStamped`, an engine rewrites transmit timestamps on the way out. The peer then echoes
   * a value that this side never saw, and which can only be recognised by its time.
   */
  constructor(private readonly lateStamped = false) {}

  /** The next packet of an active peer, all but its transmit timestamp. */
  build(state: ServerState, poll: number, fieldType: number): NtpPacket {
    const { response, receivedAt = 0n } = this.heard ?? {};
    return {
      ...BLANK_PACKET,
      ...state,
      mode: Mode.active,
      poll,
      originTimestamp: response?.transmitTimestamp ?? 0n,
      receiveTimestamp: receivedAt,
      fields: [reflect(response, fieldType)],
    };
  }

  sent(transmission: Transmission): void {
    if (this.unanswered.push(transmission) > MAX_UNANSWERED) this.unanswered.shift();
  }

  /**
   * Takes a packet from the peer, and returns the exchange that it completes. Each transmission
   * completes one at most, so a replay measures nothing.
   */
  receive(response: NtpPacket, receivedAt: NtpTimestamp): Exchange | undefined {
    const { originTimestamp, transmitTimestamp } = response;
    if (transmitTimestamp === (this.heard?.response.transmitTimestamp ?? 0n)) return undefined;
    // Even a packet that answers nothing is answered: that is how two peers start, and recover.
    this.heard = { response, receivedAt };
    const index = this.unanswered.findLastIndex((sent) => this.echoes(originTimestamp, sent));
    const answered = this.unanswered.splice(0, index + 1).at(-1);
    return answered && { sentAt: answered.sentAt, response, receivedAt };
  }

  private echoes(origin: NtpTimestamp, { stamp, sentAt }: Transmission): boolean {
    if (!this.lateStamped || origin === stamp) return origin === stamp;
    return elapsed(stamp, origin) > -LATE_STAMP_SLACK && elapsed(sentAt, origin) < LATE_STAMP_SLACK;
  }
}
