import { SystemError } from './libc.js';
import { DEFAULT_FIELD_TYPE } from './ntp/correction-field.js';
import { buildResponse, type ServerState } from './ntp/exchange.js';
import { decodePacket, encodePacket, NTP_PORT, TRANSMIT_TIMESTAMP_OFFSET } from './ntp/packet.js';
import { timestampFromUnixNs, type NtpTimestamp } from './ntp/time.js';
import { SendLatency } from './send-latency.js';
import { unixNowNs } from './system-clock.js';
import { Endpoint, type Datagram } from './udp/endpoint.js';
import type { SocketAddress } from './udp/socket-address.js';

const LOCAL_REFERENCE_ID = Buffer.from('LOCL').readUInt32BE();
/** About a microsecond, as befits software timestamps. */
const PRECISION = -20;

export interface ServerOptions {
  /** The numeric address to listen on. */
  readonly address: string;
  readonly port?: number;
  /** The system clock is served as a reference of this stratum. */
  readonly localStratum: number;
  readonly fieldType?: number;
}

/** An NTP server that returns each request's correction and path ID to its client. */
export class NtpServer {
  readonly local: SocketAddress;
  private readonly endpoint: Endpoint;
  private readonly latency = new SendLatency();

  constructor(private readonly options: ServerOptions) {
    const { address, port = NTP_PORT } = options;
    this.endpoint = new Endpoint({ address, port, timestamps: true });
    this.local = this.endpoint.local;
    this.endpoint.listen((datagram) => this.answer(datagram));
  }

  close(): void {
    this.endpoint.close();
  }

  private answer({ data, from, receivedAtNs }: Datagram): void {
    const request = decodePacket(data);
    if (!request || receivedAtNs === undefined) return;
    const { fieldType = DEFAULT_FIELD_TYPE } = this.options;
    const receivedAt = timestampFromUnixNs(receivedAtNs);
    const response = buildResponse(request, receivedAt, this.state(receivedAt), fieldType);
    if (!response) return;
    try {
      this.stampAndSend(encodePacket(response), from);
    } catch (error) {
      // A client that cannot be reached must not stop the service of the others.
      if (!(error instanceof SystemError)) throw error;
    }
  }

  private state(now: NtpTimestamp): ServerState {
    return {
      leap: 0,
      stratum: this.options.localStratum,
      precision: PRECISION,
      rootDelay: 0,
      rootDispersion: 0,
      referenceId: LOCAL_REFERENCE_ID,
      referenceTimestamp: now,
    };
  }

  private stampAndSend(data: Buffer, to: SocketAddress): void {
    const { expectedNs } = this.latency;
    let writtenAtNs = 0n;
    const write = (): void => {
      writtenAtNs = unixNowNs();
      const timestamp = timestampFromUnixNs(writtenAtNs + expectedNs);
      data.writeBigUInt64BE(timestamp, TRANSMIT_TIMESTAMP_OFFSET);
    };
    // A rehearsal brings the code into the CPU's caches, so that the real run varies less.
    write();
    this.endpoint.send(data, to, {
      late: { offset: TRANSMIT_TIMESTAMP_OFFSET, write },
      onSent: (sentAtNs) => this.latency.record(sentAtNs - writtenAtNs),
    });
  }
}
