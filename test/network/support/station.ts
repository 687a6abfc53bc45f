import { onTestFinished } from 'vitest';
import { NTP_PORT } from '../../../host/ntp/packet.js';
import { Endpoint, type Datagram } from '../../../host/udp/endpoint.js';
import { SO_RCVBUFFORCE } from '../../../host/udp/socket-options.js';
import type { SocketAddress } from '../../../host/udp/socket-address.js';
import { waitFor, type Host, type IpVersion, type Namespace } from '../../../lab/index.js';
import { Inbox } from './inbox.js';
import { REQUEST, stampOf, type Stamp } from './stamps.js';

/** A datagram, and the ballast that had arrived before it. */
interface Arrival extends Datagram {
  readonly ballast?: { readonly received: number; readonly lastAtNs: bigint };
}

/** A datagram that has arrived, and how long it took between the kernel's timestamps. */
export interface Trip extends Arrival, Stamp {
  readonly delayNs: number;
}

/** A UDP socket with kernel timestamps, open until the test ends. */
export class Station {
  readonly endpoint: Endpoint;
  readonly inbox = new Inbox<Arrival>();
  /** Ballast, which is all zeros, only fills queues. It is counted and thrown away. */
  ballastReceived = 0;
  lastBallastAtNs = 0n;

  constructor(ns: Namespace, address: string, port = 0) {
    this.endpoint = ns.enter(() => new Endpoint({ address, port, timestamps: true }));
    onTestFinished(() => this.endpoint.close());
    // Nothing is read while ballast is sent, and a slow machine sends more than a default buffer holds.
    // Behind XDP, each datagram is also charged a page or more.
    this.endpoint.setOption(SO_RCVBUFFORCE, 4 << 20);
    this.endpoint.listen((datagram) => {
      const ballast = { received: this.ballastReceived, lastAtNs: this.lastBallastAtNs };
      if (datagram.data[0] !== 0) return this.inbox.put({ ...datagram, ballast });
      this.ballastReceived++;
      this.lastBallastAtNs = datagram.receivedAtNs ?? 0n;
    });
  }

  get address(): SocketAddress {
    return this.endpoint.local;
  }

  /** Sends at once. The inbox gets the time at which the driver took the datagram. */
  send(payload: Buffer, to: SocketAddress): Inbox<bigint> {
    const sentAtNs = new Inbox<bigint>('transmit timestamps');
    this.endpoint.send(payload, to, { onSent: (ns) => sentAtNs.put(ns) });
    return sentAtNs;
  }

  /** Sends one datagram and waits for it at the far end. `via` is its address before NAT. */
  async carry(to: Station, payload = REQUEST, via = to.address): Promise<Trip> {
    const sentAtNs = this.send(payload, via);
    return tripOf(await to.inbox.next(), await sentAtNs.next());
  }
}

export function tripOf(datagram: Datagram, sentAtNs: bigint): Trip {
  const delayNs = Number(datagram.receivedAtNs! - sentAtNs);
  return { ...datagram, ...stampOf(datagram.data), delayNs };
}

/** A socket on the first host, and one on the NTP port of the second. */
export function stations(client: Host, server: Host, ip: IpVersion = 'ipv4'): [Station, Station] {
  return [new Station(client.ns, client[ip]), new Station(server.ns, server[ip], NTP_PORT)];
}

/** A request from client to server, and a response to where the request seemed to come from. */
export async function roundTrip(client: Station, server: Station): Promise<[Trip, Trip]> {
  const request = await client.carry(server);
  return [request, await server.carry(client, REQUEST, request.from)];
}

/** The kernel turns receive timestamps on in the background, and off with their last user. */
export async function keepTimestampsOn(ns: Namespace): Promise<void> {
  const endpoint = ns.lab.own(
    ns.enter(() => new Endpoint({ address: '127.0.0.1', timestamps: true })),
  );
  let stamped = false;
  endpoint.listen(({ receivedAtNs }) => (stamped ||= receivedAtNs !== undefined));
  await waitFor('receive timestamps', () => {
    endpoint.send(REQUEST, endpoint.local);
    return stamped;
  });
}
