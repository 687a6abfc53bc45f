// NAT by a TC program on the `servers` port, which runs after ntptc's programs in both directions.
import { describe, expect, it } from 'vitest';
import { putFilter } from '../../control/bpf/links.js';
import { BpfObject } from '../../control/bpf/object.js';
import { NTP_PORT } from '../../host/ntp/packet.js';
import type { SocketAddress } from '../../host/udp/socket-address.js';
import { builtFile, routed } from '../../lab/index.js';
import { expectAccurate, SAMPLES, sampleMany } from '../support/accuracy.js';
import { mac } from '../../lab/packets/ntp-packets.js';
import { BOTH_ROLES, expectAsSent, offsetErrorNs, request } from './support/exchange.js';
import { responseTo, shiftsOf, type Leg } from './support/exchange.js';
import { expectWaited, fillQueue, QUEUED_NS, slowPort } from './support/queue.js';
import { likeWires, useRig } from './support/rig.js';
import { Station } from './support/station.js';

const LAST_PREFERENCE = 60_000;
const BACKLOG_MS = 56;
const ZEROS = { origin: 0n, receive: 0n, transmit: 0n };
/** The address that clients know the server by, under destination NAT. */
const ALIAS = '198.18.1.77';

const rig = useRig((lab) => {
  const topology = likeWires(routed(lab));
  const { ns, wan } = topology.router;
  const nat = lab.own(BpfObject.open(builtFile('test/bpf/support/tc-nat.bpf.o'))).load();
  slowPort(wan);
  ns.tc(`qdisc add dev ${wan.name} clsact`);
  ns.ip(`neighbour add ${ALIAS} lladdr ${topology.server.mac} dev ${wan.name}`);
  for (const direction of ['ingress', 'egress'] as const) {
    const place = { ifindex: wan.ifindex, direction, preference: LAST_PREFERENCE, handle: 1 };
    ns.enter(() => putFilter(place, nat.program('translate')));
  }
  return { ...topology, translations: nat.map('translations') };
});

function flow(source: SocketAddress, destination: SocketAddress): Buffer {
  const ends = [source, destination];
  return Buffer.from([
    ...ends.flatMap(({ address }) => address.split('.').map(Number)),
    ...ends.flatMap(({ port }) => [port >> 8, port & 0xff]),
  ]);
}

interface Nat {
  readonly source?: boolean;
  readonly port?: boolean;
  readonly destination?: boolean;
}

/** A client whose packets to the server are translated, and their answers translated back. */
class NattedClient {
  private readonly station = new Station(rig.client.ns, rig.client.ipv4);
  private readonly outside: SocketAddress;
  private readonly target: SocketAddress;

  constructor(
    private readonly server: Station,
    nat: Nat,
  ) {
    const inside = this.station.address;
    this.outside = {
      address: nat.source ? rig.router.wan.ipv4 : inside.address,
      port: nat.port ? inside.port - 20_000 : inside.port,
    };
    this.target = nat.destination ? { address: ALIAS, port: NTP_PORT } : server.address;
    rig.translations.set(flow(inside, this.target), flow(this.outside, server.address));
    rig.translations.set(flow(server.address, this.outside), flow(this.target, inside));
  }

  async ask(sent: Buffer, backlogMs = 0): Promise<Leg> {
    if (backlogMs) fillQueue(this.station, { address: this.target }, backlogMs);
    const sentAtNs = this.station.send(sent, this.target);
    const { data, from, receivedAtNs } = await this.server.inbox.next();
    expect(from).toMatchObject(this.outside);
    return { sent, data, delayNs: Number(receivedAtNs! - (await sentAtNs.next())) };
  }

  async answer(sent: Buffer): Promise<Leg> {
    const sentAtNs = this.server.send(sent, this.outside);
    const { data, receivedAtNs } = await this.station.inbox.next();
    return { sent, data, delayNs: Number(receivedAtNs! - (await sentAtNs.next())) };
  }
}

const openServer = (): Station => new Station(rig.server.ns, rig.server.ipv4, NTP_PORT);
const MASQUERADE = { source: true, port: true };

describe.each<[string, Nat]>([
  ['source NAT', { source: true }],
  ['source NAT with a new port', MASQUERADE],
  ['destination NAT', { destination: true }],
  ['both at once', { ...MASQUERADE, destination: true }],
])('under %s', (_, nat) => {
  it.each([
    ['a plain client', {}, [], 'corrected'],
    ['a client that sends no timestamp', ZEROS, [], 'corrected'],
    ['a client with a key', {}, [mac(20)], 'held'],
  ])('%s has the right offset', async (_, header, parts, result) => {
    await rig.clock.configure(BOTH_ROLES);
    const client = new NattedClient(openServer(), nat);

    const exchanges = await sampleMany(async (): Promise<[Leg, Leg]> => {
      const out = await client.ask(request(header, ...parts), BACKLOG_MS);
      expectWaited(out);
      return [out, await client.answer(responseTo(out.data, {}, ...parts))];
    });

    expectAccurate(exchanges.map(offsetErrorNs));
    expect(rig.clock.counted()[`lan0 ${result}`]).toBeGreaterThan(SAMPLES / 2);
  });
});

describe.each([
  ['no timestamp', ZEROS],
  ['the same timestamp', { ...ZEROS, transmit: 0x83aa_7e80n << 32n }],
])('clients that send %s', (_, header) => {
  it('are all corrected, however many wait at once, and each by its own wait', async () => {
    await rig.clock.configure(BOTH_ROLES);
    const server = openServer();
    const clients = Array.from({ length: 40 }, () => new NattedClient(server, MASQUERADE));
    const asked: Leg[] = [];
    for (const [at, client] of clients.entries())
      asked.push(await client.ask(request(header), at % 10 ? 0 : BACKLOG_MS));

    for (const [at, client] of clients.entries()) {
      const { receiveNs } = shiftsOf(await client.answer(responseTo(asked[at]!.data)));
      expect(receiveNs).toBeLessThan(asked[at]!.delayNs);
      if (at % 10 === 0) expect(receiveNs).toBeGreaterThan(QUEUED_NS / 2);
    }
    expect(rig.clock.counted()['lan0 corrected']).toBe(clients.length);
  });

  it("never get another's correction, even if that is the only one waiting", async () => {
    await rig.clock.configure(BOTH_ROLES);
    const server = openServer();
    const [asking, silent] = [1, 2].map(() => new NattedClient(server, MASQUERADE));
    const response = responseTo((await asking!.ask(request(header), BACKLOG_MS)).data);

    expectAsSent(await silent!.answer(response));
    await asking!.answer(response);

    expect(rig.clock.counted()).toMatchObject({ 'lan0 no_state': 1, 'lan0 corrected': 1 });
  });
});
