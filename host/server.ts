import { LRUCache } from 'lru-cache';
import { clockState, type ClockOptions } from './clock-state.js';
import { SystemError } from '../ffi/libc.js';
import { Metronome } from './metronome.js';
import { Association } from './ntp/association.js';
import {
  buildBroadcast,
  buildKiss,
  buildResponse,
  withComplement,
  type ServerState,
} from './ntp/exchange.js';
import { Pace } from './ntp/pace.js';
import { decodePacket, encodePacket, Mode, NTP_PORT, type NtpPacket } from './ntp/packet.js';
import { DEFAULT_RATE_LIMIT, RateLimiter } from './ntp/rate-limiter.js';
import { computeSample, correctionPolicy, type CorrectionPolicy } from './ntp/sample.js';
import { timestampFromUnixNs, type NtpTimestamp } from './ntp/time.js';
import { isTimed, outcomeOf, type Outcome, type TimedDatagram } from './outcome.js';
import { Stamper } from './stamper.js';
import { unixNowNs } from './system-clock.js';
import { openEndpoint, type TransportOptions } from './transport.js';
import type { Datagram, Endpoint } from './udp/endpoint.js';
import { sameSocketAddress, type SocketAddress } from './udp/socket-address.js';

const MAX_PASSIVE_ASSOCIATIONS = 256;
/** The width of RFC 5905's reach register. */
const UNANSWERED_UNTIL_SILENT = 8;

export interface ServerOptions extends Partial<CorrectionPolicy>, ClockOptions, TransportOptions {
  /** The numeric address to listen on. */
  readonly address: string;
  readonly port?: number;
  readonly ipv6Only?: boolean;
  /** Requests a second that one address is answered; `Infinity` for no limit. */
  readonly rateLimit?: number;
  /** Packets are for a timestamping engine, and end with its field where there is room. */
  readonly lateStamp?: boolean;
  /** Also measures active peers that were not added. They are answered in any case. */
  readonly passive?: boolean;
  /** The interface by which multicasts leave. */
  readonly multicastInterface?: string;
  /** Gets what is learnt of peers, and failures to send to a peer or a broadcast address. */
  readonly onOutcome?: (outcome: Outcome, remote: SocketAddress) => void;
}

interface Peer {
  readonly remote: SocketAddress;
  readonly association: Association;
  readonly pace: Pace;
  unanswered: number;
}

/**
 * An NTP server that returns each request's correction and path ID to its client. Peers and
 * broadcasts share its socket, since others know a host by its address and port.
 */
export class NtpServer {
  readonly local: SocketAddress;
  private readonly endpoint: Endpoint;
  private readonly policy: CorrectionPolicy;
  private readonly stateAt: (now: NtpTimestamp) => ServerState;
  private readonly limiter: RateLimiter | undefined;
  private readonly stamper = new Stamper();
  private readonly peers: Peer[] = [];
  private readonly passivePeers = new LRUCache<string, Association>({
    max: MAX_PASSIVE_ASSOCIATIONS,
    memoMethod: () => new Association(this.options.lateStamp),
  });
  private readonly metronomes: Metronome[] = [];

  constructor(private readonly options: ServerOptions) {
    const { address, port = NTP_PORT, ipv6Only, rateLimit = DEFAULT_RATE_LIMIT } = options;
    this.policy = correctionPolicy(options);
    this.stateAt = clockState(options);
    this.limiter = rateLimit === Infinity ? undefined : new RateLimiter(rateLimit);
    this.endpoint = openEndpoint({ address, port, ipv6Only }, options, (endpoint) => {
      if (options.multicastInterface) endpoint.setMulticastInterface(options.multicastInterface);
    });
    this.local = this.endpoint.local;
    this.endpoint.listen((datagram) => this.receive(datagram));
  }

  /** The kernel's name for the socket, by which a timestamping engine knows its packets. */
  get cookie(): bigint {
    return this.endpoint.cookie;
  }

  /** What the server now tells of its clock. */
  get state(): ServerState {
    return this.stateAt(timestampFromUnixNs(unixNowNs()));
  }

  /** Becomes the symmetric active peer of `remote`, which may be active or passive. */
  addPeer(remote: SocketAddress, intervalMs: number): void {
    const association = new Association(this.options.lateStamp);
    const pace = new Pace(intervalMs);
    const peer = { remote, association, pace, unanswered: 0 };
    this.peers.push(peer);
    const beat = (): void => {
      if (peer.unanswered++ === UNANSWERED_UNTIL_SILENT) {
        this.options.onOutcome?.({ kind: 'silence' }, remote);
      }
      const packet = association.build(this.state, pace.poll, this.policy.fieldType);
      this.announce(packet, remote, association);
    };
    this.metronomes.push(new Metronome(pace, beat));
  }

  /** Sends the time to a broadcast or multicast address, while the clock is synchronised. */
  addBroadcast(to: SocketAddress, intervalMs: number): void {
    this.endpoint.allowBroadcast();
    const pace = new Pace(intervalMs);
    const beat = (): void => {
      const { state } = this;
      if (state.stratum > 0)
        this.announce(buildBroadcast(state, pace.poll, this.policy.fieldType), to);
    };
    this.metronomes.push(new Metronome(pace, beat));
  }

  close(): void {
    for (const metronome of this.metronomes) metronome.stop();
    this.endpoint.close();
  }

  private announce(packet: NtpPacket, to: SocketAddress, association?: Association): void {
    const cause = failureOf(() => {
      const transmission = this.stamper.send(this.finish(packet), (data, options) =>
        this.endpoint.send(data, to, options),
      );
      association?.sent(transmission);
    });
    if (cause) this.options.onOutcome?.({ kind: 'silence', cause }, to);
  }

  private receive(datagram: Datagram): void {
    const packet = decodePacket(datagram.data);
    if (!packet || !isTimed(datagram)) return;
    const symmetric = packet.mode === Mode.active || packet.mode === Mode.passive;
    const peer = symmetric && this.peers.find((p) => sameSocketAddress(p.remote, datagram.from));
    if (peer) peer.unanswered = 0;
    if (peer) this.measure(peer.association, packet, datagram, peer.pace);
    // A client that cannot be reached must not stop the service of the others.
    else failureOf(() => this.answer(packet, datagram));
  }

  private answer(request: NtpPacket, datagram: TimedDatagram): void {
    const { from, receivedAtNs } = datagram;
    const receivedAt = timestampFromUnixNs(receivedAtNs);
    const state = this.stateAt(receivedAt);
    const response = buildResponse(request, receivedAt, state, this.policy.fieldType);
    if (!response) return;
    const verdict = this.limiter?.admit(from.address, receivedAtNs) ?? 'answer';
    if (verdict === 'kiss') {
      const poll = Math.ceil(-Math.log2(this.options.rateLimit ?? DEFAULT_RATE_LIMIT));
      this.endpoint.reply(datagram, encodePacket(buildKiss({ ...response, poll }, 'RATE')));
    }
    if (verdict !== 'answer') return;

    const transmission = this.stamper.send(this.finish(response, request), (data, options) =>
      this.endpoint.reply(datagram, data, options),
    );
    if (request.mode !== Mode.active || !this.options.passive) return;
    const association = this.passivePeers.memo(`${from.address} ${from.port}`);
    this.measure(association, request, datagram);
    association.sent(transmission);
  }

  private measure(
    association: Association,
    packet: NtpPacket,
    datagram: TimedDatagram,
    pace?: Pace,
  ): void {
    const exchange = association.receive(packet, timestampFromUnixNs(datagram.receivedAtNs));
    if (!exchange) return;
    const outcome = outcomeOf(packet, datagram, () => computeSample(exchange, this.policy));
    if (outcome.kind === 'sample') pace?.answered();
    if (outcome.kind === 'kiss') {
      pace?.kissed(outcome, msOf(exchange.sentAt), msOf(exchange.receivedAt));
    }
    this.options.onOutcome?.(outcome, datagram.from);
  }

  private finish(packet: NtpPacket, request?: NtpPacket): NtpPacket {
    return this.options.lateStamp ? withComplement(packet, request) : packet;
  }
}

/** Coarse, and only for putting events in order. */
function msOf(timestamp: NtpTimestamp): number {
  return Number((timestamp * 1000n) >> 32n);
}

/** What the kernel had against a send, if anything. */
function failureOf(send: () => void): string | undefined {
  try {
    send();
    return undefined;
  } catch (error) {
    if (error instanceof SystemError) return error.message;
    throw error;
  }
}
