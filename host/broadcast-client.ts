import { LRUCache } from 'lru-cache';
import { decodePacket, Mode, NTP_PORT } from './ntp/packet.js';
import { computeBroadcastSample, correctionPolicy, type CorrectionPolicy } from './ntp/sample.js';
import { timestampFromUnixNs, type NtpTimestamp } from './ntp/time.js';
import { isTimed, outcomeOf, type Outcome } from './outcome.js';
import { openEndpoint, type TransportOptions } from './transport.js';
import type { Datagram, Endpoint } from './udp/endpoint.js';
import { sameSocketAddress, type SocketAddress } from './udp/socket-address.js';

const MAX_SERVERS = 1024;

export interface BroadcastClientOptions extends Partial<CorrectionPolicy>, TransportOptions {
  /** `0.0.0.0` or `::`: a socket bound to a unicast address gets no broadcasts. */
  readonly address: string;
  readonly port?: number;
  /** A multicast group to join, and the interface to join it on. */
  readonly group?: string;
  readonly interface?: string;
  /** The only address to take time from. */
  readonly server?: string;
  /** The delay from the server that no correction covers, such as that of the cables. */
  readonly oneWayDelayNs?: bigint;
  readonly onOutcome: (outcome: Outcome) => void;
}

/** Listens to broadcast and multicast servers. It sends nothing. */
export class BroadcastClient {
  readonly local: SocketAddress;
  private readonly endpoint: Endpoint;
  private readonly policy: CorrectionPolicy;
  private readonly latest = new LRUCache<string, NtpTimestamp>({ max: MAX_SERVERS });

  constructor(private readonly options: BroadcastClientOptions) {
    const { address, port = NTP_PORT, group } = options;
    this.policy = correctionPolicy(options);
    const local = { address, port, reuseAddress: true, ipv6Only: address.includes(':') };
    this.endpoint = openEndpoint(local, options, (endpoint) => {
      if (group) endpoint.joinGroup(group, { interface: options.interface });
    });
    this.local = this.endpoint.local;
    this.endpoint.listen((datagram) => this.receive(datagram));
  }

  close(): void {
    this.endpoint.close();
  }

  private receive(datagram: Datagram): void {
    const { server, oneWayDelayNs = 0n, onOutcome } = this.options;
    const { data, from } = datagram;
    const response = decodePacket(data);
    if (response?.mode !== Mode.broadcast || !isTimed(datagram)) return;
    if (server && !sameSocketAddress(from, { address: server, port: from.port })) return;
    // A second copy, flooded by another path, is later than its timestamp says.
    if (this.latest.get(from.address) === response.transmitTimestamp) return;
    this.latest.set(from.address, response.transmitTimestamp);

    const receivedAt = timestampFromUnixNs(datagram.receivedAtNs);
    const outcome = outcomeOf(response, datagram, () =>
      computeBroadcastSample({ response, receivedAt }, oneWayDelayNs, this.policy),
    );
    // A kiss that answers no request could come from anybody.
    if (outcome.kind !== 'kiss') onOutcome(outcome);
  }
}
