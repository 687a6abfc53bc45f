// One router with every kind of port. A lane is a client, a pair of ports and a server.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { NTP_PORT } from '../../host/ntp/packet.js';
import { addAddresses, addVeth, connectSubnet, setOffloads } from '../../lab/index.js';
import type { Host, Lab, Namespace } from '../../lab/index.js';
import {
  Hosts,
  interleavedResponseTo,
  request,
  responseTo,
  shiftsOf,
  timestampsOf,
} from '../network/support/exchange.js';
import { expectAsSent, expectShareOf, expectStockResponse } from '../network/support/exchange.js';
import { fillQueue, QUEUED_NS, SLOW_RATE, slowPort, slowQueue } from '../network/support/queue.js';
import { openTun } from '../network/support/raw.js';
import { expectCorrected, REQUEST, stampOf } from '../network/support/stamps.js';
import { Station, stations } from '../network/support/station.js';
import { ipPacket } from '../../lab/packets/packets.js';

/** Every port has the ID 1, so a packet that crosses the router gets the Path ID 2. */
const PATH_ID = 2;
/** Keeps an exchange open for most of the time, so that the swap falls inside one. */
const SERVER_PAUSE_MS = 5;
const BACKLOG_MS = 80;
/** In ntptc's own shaper a probe goes first, and waits for part of one 8 ms packet of ballast. */
const PACED_NS = 0.5e6;

/** `fallback` is a corrected answer in the basic mode, to a client that asked to interleave. */
export type Outcome = 'corrected' | 'fallback' | 'untouched';

export interface Result {
  readonly outcome: Outcome;
  /** The correction on the way to the server. */
  readonly correctionNs: number;
}

const UNTOUCHED: Result = { outcome: 'untouched', correctionNs: 0 };

export interface Lane {
  readonly name: string;
  /**
   * Set if each probe follows ballast, so that there is nearly always a packet inside the router:
   * the least that a typical probe waits for it under today's build.
   */
  readonly minWaitNs?: number;
  /** The port that counts one packet for each probe. */
  readonly countedAt: string;
  /** The port below that one. It counts a packet that meets old programs on one and new on the other. */
  readonly lowerPort?: string;
  /** Sends one packet or exchange. Throws if it is lost, damaged or wrongly corrected. */
  probe(): Promise<Result>;
}

interface Path {
  readonly client: Host;
  readonly lan: Host;
  readonly wan: Host;
  readonly server: Host;
}

function resultOf(trip: { data: Buffer; delayNs: number }): Result {
  if (trip.data.equals(REQUEST)) return UNTOUCHED;
  expectCorrected(trip, PATH_ID);
  return { outcome: 'corrected', correctionNs: stampOf(trip.data).correctionNs };
}

function transitProbe({ client, server }: Path): Lane['probe'] {
  const [from, to] = stations(client, server);
  return async () => resultOf(await from.carry(to));
}

/**
 * A stock client and server. Like a real server, this one answers in the basic mode when it does
 * not know the request's origin.
 */
function rolesProbe(path: Path, { interleaved = false } = {}): Lane['probe'] {
  const hosts = new Hosts(path);
  let previous;
  return async () => {
    const echoed = interleaved && previous ? { origin: timestampsOf(previous.data).receive } : {};
    const out = await hosts.ask(request(echoed));
    const isKnown =
      interleaved &&
      previous !== undefined &&
      timestampsOf(out.data).origin === timestampsOf(previous.sent).receive;
    const { origin } = timestampsOf(isKnown ? out.data : out.sent);
    expectAsSent({ data: out.data, sent: request({ ...timestampsOf(out.sent), origin }) });

    await sleep(SERVER_PAUSE_MS);
    const back = await hosts.answer((isKnown ? interleavedResponseTo : responseTo)(out.data));
    const transmitted = isKnown ? previous : back;
    const fellBack = interleaved && previous !== undefined && !isKnown;
    previous = back;
    if (back.data.equals(back.sent)) return UNTOUCHED;
    expectStockResponse(back);
    expectShareOf(shiftsOf(back).receiveNs, out);
    // The transmit timestamp of a response that passed untouched has to stay as it is, too.
    if (transmitted.data.equals(transmitted.sent)) expect(shiftsOf(back).transmitNs).toBe(0);
    else expectShareOf(shiftsOf(back).transmitNs, transmitted);
    return { outcome: fellBack ? 'fallback' : 'corrected', correctionNs: shiftsOf(back).receiveNs };
  };
}

/** Packets from the far end of a tun device. Its delay is bounded by the time around the write. */
function tunProbe(ns: Namespace, name: string, source: string, server: Host): Lane['probe'] {
  const tun = openTun(ns, name, () => false);
  const station = new Station(server.ns, server.ipv4, NTP_PORT);
  const packet = ipPacket(REQUEST, { ip: 4, source, destination: server.ipv4 });
  return async () => {
    const startNs = process.hrtime.bigint();
    tun.send(packet);
    const { data } = await station.inbox.next();
    return resultOf({ data, delayNs: Number(process.hrtime.bigint() - startNs) });
  };
}

/** It has 16 ports. With more, the released build would use classic filters even beside tcx. */
export class LaneRouter {
  readonly ns: Namespace;
  /** As in the configuration file. */
  readonly ports: Record<string, object> = {};
  readonly lanes: Lane[] = [];
  private readonly clients: Namespace;
  private readonly servers: Namespace;
  private subnets = 0;

  constructor(lab: Lab) {
    this.ns = lab.namespace('router');
    this.clients = lab.namespace('clients');
    this.servers = lab.namespace('servers');
    this.ns.sysctl({ 'ipv4/ip_forward': 1 });

    this.addTransit();
    this.addQueues();
    this.addRoles();
    this.addStacked();
  }

  private addTransit(): void {
    for (const mode of ['tc', 'xdp', 'xdp-forward']) {
      const path = this.addPath({ mode }, { mode });
      this.addLane(mode, path.wan, transitProbe(path));
      if (mode === 'tc') this.addLayer3(path);
    }
  }

  private addQueues(): void {
    const shaped = this.addPath({}, { queue: { rate: SLOW_RATE } });
    this.addQueuedLane('queue.rate', shaped, shaped.wan, transitProbe(shaped), PACED_NS);

    const own = this.addPath({ mode: 'xdp' }, {});
    this.manage(own.wan.name, { queue: slowQueue(own.wan) });
    this.addQueuedLane('queue.device', own, own.wan, transitProbe(own));
  }

  /** The qdisc on the servers port keeps the driver's tracepoint in use. */
  private addRoles(): void {
    const path = this.addPath({ role: 'clients' }, { role: 'servers' });
    slowPort(path.wan);
    const server = this.addSecondServer(path);
    this.addQueuedLane('roles', path, path.lan, rolesProbe(path));
    this.addLane(
      'roles, interleaved',
      path.lan,
      rolesProbe({ ...path, server }, { interleaved: true }),
    );
  }

  /** Packets leave by a managed macvlan, and then by its managed parent. */
  private addStacked(): void {
    const path = this.addPath({}, {});
    const { wan, server } = path;
    this.ns.ip(
      `link add upper0 link ${wan.name} up type macvlan`,
      `neighbour add ${server.ipv4} lladdr ${server.mac} dev upper0`,
      `route add ${server.ipv4} dev upper0`,
    );
    this.manage('upper0', {});
    this.lanes.push({
      name: 'stacked',
      countedAt: 'upper0',
      lowerPort: wan.name,
      probe: transitProbe(path),
    });
  }

  private addLayer3(path: Path): void {
    const { wan } = path;
    const server = this.addSecondServer(path);
    const subnet = this.subnets++;
    const source = `198.18.${subnet}.2`;
    const probe = tunProbe(this.ns, 'tun0', source, server);
    this.ns.ip('link set tun0 up', `address add 198.18.${subnet}.1/24 dev tun0`);
    this.servers.ip(`route add ${source} via ${wan.ipv4}`);
    this.manage('tun0', {});
    this.addLane('layer 3', wan, probe);
  }

  /** For a second lane through the same port. Call it before another subnet is added. */
  private addSecondServer({ lan, wan, server: first }: Path): Host {
    const server = addAddresses(first, this.subnets - 1, 3);
    this.ns.ip(`neighbour add ${server.ipv4} lladdr ${server.mac} dev ${wan.name}`);
    this.clients.ip(`route add ${server.ipv4} via ${lan.ipv4}`);
    return server;
  }

  private addPath(lanSettings: object, wanSettings: object): Path {
    const [lan, client] = this.addLink('lan', this.clients, lanSettings);
    const [wan, server] = this.addLink('wan', this.servers, wanSettings);
    this.clients.ip(`route add ${server.ipv4} via ${lan.ipv4}`);
    this.servers.ip(`route add ${client.ipv4} via ${wan.ipv4}`);
    return { client, lan, wan, server };
  }

  /** As on a wire, checksums are finished by the sender and verified by the receiver. */
  private addLink(side: string, far: Namespace, settings: object): [port: Host, host: Host] {
    const subnet = this.subnets++;
    const [port, host] = addVeth([this.ns, `${side}${subnet}`], [far, `eth${subnet}`]);
    setOffloads(port, { txChecksum: false });
    // A veth takes redirected XDP frames only with GRO.
    setOffloads(host, { txChecksum: false, rxChecksum: false, gro: true });
    this.manage(port.name, settings);
    return connectSubnet(port, host, subnet);
  }

  private manage(name: string, settings: object): void {
    this.ports[name] = { id: 1, ...settings };
  }

  private addLane(name: string, countedAt: Host, probe: Lane['probe']): void {
    this.lanes.push({ name, countedAt: countedAt.name, probe });
  }

  private addQueuedLane(
    name: string,
    path: Path,
    countedAt: Host,
    bare: Lane['probe'],
    minWaitNs = QUEUED_NS,
  ): void {
    const [from, to] = [path.client, path.server].map(({ ns, ipv4 }) => new Station(ns, ipv4));
    const probe = async (): Promise<Result> => {
      fillQueue(from!, to!, BACKLOG_MS);
      // A probe that goes first returns early. More ballast at once would overflow the queue.
      const [result] = await Promise.all([bare(), sleep(1.1 * BACKLOG_MS)]);
      return result;
    };
    this.lanes.push({ name, minWaitNs, countedAt: countedAt.name, probe });
  }
}
