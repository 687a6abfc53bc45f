import { randomBytes } from 'node:crypto';
import { SystemError } from '../ffi/libc.js';
import { buildRequest, withComplement } from './ntp/exchange.js';
import { FieldFallback } from './ntp/field-fallback.js';
import { decodePacket, encodePacket, Mode, NTP_PORT } from './ntp/packet.js';
import {
  computeSample,
  correctionPolicy,
  type CorrectionPolicy,
  type Sample,
} from './ntp/sample.js';
import { timestampFromUnixNs } from './ntp/time.js';
import { isTimed, outcomeOf, type Outcome } from './outcome.js';
import { unixNowNs } from './system-clock.js';
import { openEndpoint, type TransportOptions } from './transport.js';
import type { Datagram, Endpoint } from './udp/endpoint.js';
import { anyAddressLike, sameSocketAddress, type SocketAddress } from './udp/socket-address.js';

export interface ClientOptions extends Partial<CorrectionPolicy>, TransportOptions {
  /** The server's numeric address. */
  readonly address: string;
  readonly port?: number;
  readonly timeoutMs?: number;
  /** Ends requests with a Checksum Complement field, which makes room for one in the response. */
  readonly complement?: boolean;
}

interface PendingRequest {
  readonly estimatedSentAtNs: bigint;
  sentAtNs?: bigint;
  /** An ICMP error is easy to forge, so it only explains a silence and does not end the wait. */
  cause?: string;
  readonly settle: (outcome?: Outcome) => void;
}

/** An NTP client that applies the Correction Field. It measures, and never touches the clock. */
export class NtpClient {
  readonly server: SocketAddress;
  private readonly endpoint: Endpoint;
  private readonly policy: CorrectionPolicy;
  private readonly pending = new Map<bigint, PendingRequest>();
  private readonly fallback = new FieldFallback();
  private closed = false;
  private denial: Outcome | undefined;

  constructor(private readonly options: ClientOptions) {
    const { address, port = NTP_PORT } = options;
    this.server = { address, port };
    this.policy = correctionPolicy(options);
    // Not connected: that would fix the source address, which may change in a long run.
    this.endpoint = openEndpoint({ address: anyAddressLike(address) }, options);
    this.endpoint.onError(({ message }) => {
      for (const request of this.pending.values()) request.cause = message;
    });
    this.endpoint.listen((datagram) => this.receive(datagram));
  }

  /**
   * Makes one exchange; several may overlap. While the server has not been heard to answer a
   * request with the field, a silence is followed by a second request without it. After DENY or
   * RSTR nothing more is sent.
   */
  async exchange(): Promise<Outcome> {
    if (!this.fallback.next()) return this.request(false);
    const outcome = await this.request(true);
    if (outcome.kind !== 'silence') this.fallback.fieldAnswered();
    if (outcome.kind !== 'silence' || outcome.cause || !this.fallback.fieldUnanswered()) {
      return outcome;
    }
    const retried = await this.request(false);
    if (retried.kind !== 'silence') this.fallback.retryAnswered();
    return retried;
  }

  /** As `exchange`, for callers who need not know why there is no sample. */
  async query(): Promise<Sample | undefined> {
    const outcome = await this.exchange();
    return outcome.kind === 'sample' ? outcome.sample : undefined;
  }

  close(): void {
    this.closed = true;
    this.endpoint.close();
    for (const request of this.pending.values()) request.settle();
  }

  private async request(withField: boolean): Promise<Outcome> {
    if (this.closed || this.denial) return this.denial ?? { kind: 'silence' };
    // A random transmit timestamp cannot be guessed from off the path, and hides our clock.
    const nonce = randomBytes(8).readBigUInt64BE();
    const packet = buildRequest(nonce, withField ? this.policy.fieldType : undefined);
    const data = encodePacket(
      withField && this.options.complement ? withComplement(packet) : packet,
    );
    const outcome = await this.send(data, nonce);
    return outcome.kind === 'sample' && !withField ? { ...outcome, fieldLeftOut: true } : outcome;
  }

  private async send(data: Buffer, nonce: bigint): Promise<Outcome> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => request.settle(), this.options.timeoutMs ?? 1000);
      const request: PendingRequest = {
        estimatedSentAtNs: unixNowNs(),
        settle: (outcome = { kind: 'silence', cause: request.cause }) => {
          clearTimeout(timer);
          this.pending.delete(nonce);
          resolve(outcome);
        },
      };
      this.pending.set(nonce, request);
      try {
        this.endpoint.send(data, this.server, { onSent: (ns) => (request.sentAtNs = ns) });
      } catch (error) {
        if (!(error instanceof SystemError)) throw error;
        request.settle({ kind: 'silence', cause: error.message });
      }
    });
  }

  private receive(datagram: Datagram): void {
    const response = decodePacket(datagram.data);
    if (response?.mode !== Mode.server || !sameSocketAddress(datagram.from, this.server)) return;
    const request = this.pending.get(response.originTimestamp);
    if (!request || !isTimed(datagram)) return;
    const sentAt = timestampFromUnixNs(request.sentAtNs ?? request.estimatedSentAtNs);
    const receivedAt = timestampFromUnixNs(datagram.receivedAtNs);
    const outcome = outcomeOf(response, datagram, () =>
      computeSample({ sentAt, response, receivedAt }, this.policy),
    );
    if (outcome.kind === 'kiss' && outcome.code !== 'RATE') this.denial = outcome;
    const estimated = outcome.kind === 'sample' && request.sentAtNs === undefined;
    request.settle(estimated ? { ...outcome, sendTimeEstimated: true } : outcome);
  }
}
