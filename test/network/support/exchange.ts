import { expect } from 'vitest';
import { elapsed, nsFromScaled } from '../../../host/ntp/time.js';
import type { SocketAddress } from '../../../host/udp/socket-address.js';
import type { IpVersion, Topology } from '../../../lab/index.js';
import { expectAccurate } from '../../support/accuracy.js';
import { NTP_HEADER_SIZE, ntpHeader } from '../../../lab/packets/ntp-packets.js';
import { expectWaited, fillQueue } from './queue.js';
import { Station, stations } from './station.js';

export const ROLE_MODES = ['tc', 'xdp'] as const;
export const BOTH_ROLES = { lan0: { role: 'clients' }, wan0: { role: 'servers' } };
export const CLIENTS_ONLY = { lan0: { role: 'clients' }, wan0: {} };
export const SERVERS_ONLY = { lan0: {}, wan0: { role: 'servers' } };
/** The server of `routed` and `natted`. */
export const AWARE = { awareServers: ['198.18.1.0/24', '2001:db8:1::/64'] };
/** What a round trip counts when both directions are corrected. */
export const BOTH_CORRECTED = { 'wan0 corrected': 1, 'lan0 corrected': 1 };

/** Gives `settings` to both ports of a pair of roles, and more to each. */
export function withSettings(roles: object, settings: object, each = {}) {
  return Object.fromEntries(
    Object.entries(roles).map(([name, port]) => [
      name,
      { ...port, ...settings, ...(each as Record<string, object>)[name] },
    ]),
  );
}

export const REFERENCE_OFFSET = 16;
const OFFSETS = { origin: 24, receive: 32, transmit: 40 };
type Timestamps = Record<keyof typeof OFFSETS, bigint>;
interface Header extends Partial<Timestamps> {
  leap?: number;
  reference?: bigint;
  version?: number;
  mode?: number;
  stratum?: number;
}

const MICROSECOND = 4295n;

let lastTimestamp = 0xee00_0000_1234_5678n;
/** Seconds after the last, so that no correction turns one into another. */
const freshTimestamp = (): bigint => (lastTimestamp += 0x10_9e37_79b9n);

export function timestampsOf(packet: Buffer): Timestamps {
  const read = (name: keyof Timestamps) => packet.readBigUInt64BE(OFFSETS[name]);
  return { origin: read('origin'), receive: read('receive'), transmit: read('transmit') };
}

/** A client's request, whose timestamps are new unless given, followed by `parts`. */
export function request(header: Header = {}, ...parts: Buffer[]): Buffer {
  const bytes = ntpHeader(header);
  bytes[1] = header.stratum ?? 2;
  for (const [name, offset] of Object.entries(OFFSETS)) {
    bytes.writeBigUInt64BE(header[name as keyof Timestamps] ?? freshTimestamp(), offset);
  }
  if (header.reference !== undefined) bytes.writeBigUInt64BE(header.reference, REFERENCE_OFFSET);
  return Buffer.concat([bytes, ...parts]);
}

/** A server's response in the basic mode, a microsecond after it received the request. */
export function responseTo(asked: Buffer, header: Header = {}, ...parts: Buffer[]): Buffer {
  const version = (asked[0]! >> 3) & 7;
  const { transmit: origin } = timestampsOf(asked);
  const receive = header.receive ?? freshTimestamp();
  const transmit = receive + MICROSECOND;
  return request({ version, mode: 4, origin, receive, transmit, ...header }, ...parts);
}

/** Its response in the interleaved mode, with the transmit timestamp of the previous one. */
export function interleavedResponseTo(asked: Buffer): Buffer {
  const { origin, receive } = timestampsOf(asked);
  return responseTo(asked, { origin: receive, transmit: origin + MICROSECOND });
}

/** A payload as sent and as received, and the time between the two kernels' timestamps. */
export interface Leg {
  readonly sent: Buffer;
  readonly data: Buffer;
  readonly delayNs: number;
}
type Payloads = Omit<Leg, 'delayNs'>;
export type Respond = (received: Buffer) => Buffer;

/** A scripted client and server. */
export class Hosts {
  private client: Station;
  private readonly server: Station;
  /** The client's address after NAT. */
  private seenAs;
  /** The server's address before NAT. */
  private readonly target: SocketAddress;

  /** With `translated`, the client asks for one address, and the server listens on another. */
  constructor(
    private readonly ends: Pick<Topology, 'client' | 'server'>,
    ip: IpVersion = 'ipv4',
    translated?: { readonly from: string; readonly to: string },
  ) {
    const server = { ...ends.server, [ip]: translated?.to ?? ends.server[ip] };
    [this.client, this.server] = stations(ends.client, server, ip);
    this.seenAs = this.client.address;
    this.target = { ...this.server.address, ...(translated && { address: translated.from }) };
  }

  fromNewPort(): this {
    this.client = new Station(this.ends.client.ns, this.client.address.address);
    return this;
  }

  async ask(sent = request()): Promise<Leg> {
    const sentAtNs = this.client.send(sent, this.target);
    const { data, from, receivedAtNs } = await this.server.inbox.next();
    this.seenAs = from;
    return { sent, data, delayNs: Number(receivedAtNs! - (await sentAtNs.next())) };
  }

  async answer(sent: Buffer): Promise<Leg> {
    const sentAtNs = this.server.send(sent, this.seenAs);
    const { data, receivedAtNs } = await this.client.inbox.next();
    return { sent, data, delayNs: Number(receivedAtNs! - (await sentAtNs.next())) };
  }

  async exchange(sent = request(), respond: Respond = responseTo): Promise<[Leg, Leg]> {
    const out = await this.ask(sent);
    return [out, await this.answer(respond(out.data))];
  }

  /** An exchange in which one leg waits behind ballast. */
  async queuedExchange(
    slow: 'out' | 'back',
    respond: Respond = responseTo,
    { question = request(), backlogMs }: { question?: Buffer; backlogMs?: number } = {},
  ): Promise<[Leg, Leg]> {
    if (slow === 'out') fillQueue(this.client, { address: this.target }, backlogMs);
    const out = await this.ask(question);
    const response = respond(out.data);
    if (slow === 'back') fillQueue(this.server, { address: this.seenAs }, backlogMs);
    const back = await this.answer(response);
    expectWaited(slow === 'out' ? out : back);
    return [out, back];
  }
}

/** What the client takes for its offset, although it shares a clock with the server. */
export function offsetErrorNs([out, back]: [Leg, Leg]): number {
  const { receiveNs, transmitNs } = shiftsOf(back);
  return (out.delayNs - receiveNs - (back.delayNs - transmitNs)) / 2;
}

/** How far the receive timestamp went back and the transmit timestamp forward. */
export function shiftsOf({ sent, data }: Payloads): { receiveNs: number; transmitNs: number } {
  const [before, after] = [timestampsOf(sent), timestampsOf(data)];
  return {
    receiveNs: Number(nsFromScaled(elapsed(after.receive, before.receive))),
    transmitNs: Number(nsFromScaled(elapsed(before.transmit, after.transmit))),
  };
}

export function expectAsSent({ data, sent }: Payloads): void {
  expect(data.toString('hex')).toBe(sent.toString('hex'));
}

/** The client has the server's header without the field, and only two timestamps may differ. */
export function expectStockResponse({ data, sent }: Payloads): void {
  expect(data).toHaveLength(NTP_HEADER_SIZE);
  expectAsSent({
    data: data.subarray(0, OFFSETS.receive),
    sent: sent.subarray(0, OFFSETS.receive),
  });
}

/** A correction lies within the true delay, and is most of a wait in a queue. */
export function expectShareOf(correctionNs: number, { delayNs }: Leg, queued = false): void {
  expect(correctionNs).toBeGreaterThan(queued ? delayNs / 2 : 0);
  expect(correctionNs).toBeLessThan(delayNs);
}

/** Each timestamp has moved by the correction of its own leg. */
export function expectFolded([out, back]: [Leg, Leg], slow?: 'out' | 'back'): void {
  expectStockResponse(back);
  const { receiveNs, transmitNs } = shiftsOf(back);
  expectShareOf(receiveNs, out, slow === 'out');
  expectShareOf(transmitNs, back, slow === 'back');
}

/** Over many exchanges, each timestamp has moved by the true delay of its own leg. */
export function expectExchangesAccurate(exchanges: [Leg, Leg][]): void {
  const outNs = exchanges.map(([out, back]) => out.delayNs - shiftsOf(back).receiveNs);
  const backNs = exchanges.map(([, back]) => back.delayNs - shiftsOf(back).transmitNs);
  expectAccurate(outNs, 'median error of the receive timestamp');
  expectAccurate(backNs, 'median error of the transmit timestamp');
}

/** As `expectFolded`, and the server has seen what the client sent. */
export function expectStockExchange(legs: [Leg, Leg], slow?: 'out' | 'back'): void {
  expectAsSent(legs[0]);
  expectFolded(legs, slow);
}
