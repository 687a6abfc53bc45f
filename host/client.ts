import { randomBytes } from 'node:crypto';
import { DEFAULT_FIELD_TYPE } from './ntp/correction-field.js';
import { buildRequest } from './ntp/exchange.js';
import { decodePacket, encodePacket, Mode, NTP_PORT } from './ntp/packet.js';
import { carriesTime, computeSample, type CorrectionPolicy, type Sample } from './ntp/sample.js';
import { timestampFromUnixNs } from './ntp/time.js';
import { unixNowNs } from './system-clock.js';
import { Endpoint, type Datagram } from './udp/endpoint.js';
import { anyAddressLike, sameSocketAddress, type SocketAddress } from './udp/socket-address.js';

export interface ClientOptions extends Partial<CorrectionPolicy> {
  /** The server's numeric address. */
  readonly address: string;
  readonly port?: number;
  readonly timeoutMs?: number;
}

interface PendingRequest {
  sentAtNs: bigint;
  readonly settle: (sample?: Sample) => void;
}

/** An NTP client that applies the Correction Field. It measures, and never touches the clock. */
export class NtpClient {
  private readonly endpoint: Endpoint;
  private readonly server: SocketAddress;
  private readonly policy: CorrectionPolicy;
  private readonly timeoutMs: number;
  private readonly pending = new Map<bigint, PendingRequest>();

  constructor(options: ClientOptions) {
    const { address, port = NTP_PORT, timeoutMs = 1000 } = options;
    const { fieldType = DEFAULT_FIELD_TYPE, maxCorrectionNs = 1_000_000_000n } = options;
    this.server = { address, port };
    this.policy = { fieldType, maxCorrectionNs };
    this.timeoutMs = timeoutMs;
    this.endpoint = new Endpoint({ address: anyAddressLike(address), timestamps: true });
    this.endpoint.listen((datagram) => this.receive(datagram));
  }

  /** Makes one exchange; several may overlap. Undefined if no usable response came in time. */
  async query(): Promise<Sample | undefined> {
    // A random transmit timestamp cannot be guessed from off the path, and hides our clock.
    const nonce = randomBytes(8).readBigUInt64BE();
    const data = encodePacket(buildRequest(nonce, this.policy.fieldType));
    return new Promise((resolve) => {
      const request: PendingRequest = {
        // Stands only if the driver reports no transmit timestamp.
        sentAtNs: unixNowNs(),
        settle: (sample) => {
          clearTimeout(timer);
          this.pending.delete(nonce);
          resolve(sample);
        },
      };
      this.endpoint.send(data, this.server, { onSent: (ns) => (request.sentAtNs = ns) });
      const timer = setTimeout(request.settle, this.timeoutMs);
      this.pending.set(nonce, request);
    });
  }

  close(): void {
    this.endpoint.close();
    for (const request of this.pending.values()) request.settle();
  }

  private receive({ data, from, receivedAtNs }: Datagram): void {
    const response = decodePacket(data);
    if (response?.mode !== Mode.server || !sameSocketAddress(from, this.server)) return;
    const request = this.pending.get(response.originTimestamp);
    if (!request) return;
    if (receivedAtNs === undefined || !carriesTime(response)) return request.settle();
    const sentAt = timestampFromUnixNs(request.sentAtNs);
    const receivedAt = timestampFromUnixNs(receivedAtNs);
    request.settle(computeSample({ sentAt, response, receivedAt }, this.policy));
  }
}
