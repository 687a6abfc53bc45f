import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Daemon, Lab, series } from '../../lab/index.js';
import { correctionField, mac } from '../../lab/packets/ntp-packets.js';
import { expectFieldAdded, expectFieldRemoved } from './support/aware.js';
import {
  expectAsSent,
  expectStockExchange,
  Hosts,
  request,
  responseTo,
  shiftsOf,
  timestampsOf,
} from './support/exchange.js';
import { slowQueue } from './support/queue.js';
import { IP_VERSIONS, likeWires } from './support/rig.js';
import { keepTimestampsOn } from './support/station.js';

const lab = new Lab();
let chain;
afterAll(() => lab.close());

beforeAll(async () => {
  chain = likeWires(series(lab, 3));
  const { client, server, routers } = chain;
  await keepTimestampsOn(client.ns);
  const [lanQueue, wanQueue] = [slowQueue(routers[1].lan), slowQueue(routers[1].wan)];
  const configs = [
    {
      awareServers: [server.ipv4, server.ipv6],
      ports: { lan0: { id: 1, role: 'clients' }, wan0: { id: 2 } },
    },
    { ports: { lan0: { id: 4, queue: lanQueue }, wan0: { id: 8, queue: wanQueue } } },
    { ports: { lan0: { id: 16, mode: 'xdp' }, wan0: { id: 32, mode: 'xdp', role: 'servers' } } },
  ];
  await Promise.all(routers.map(({ ns }, at) => Daemon.start(ns, configs[at])));
});

describe.each(IP_VERSIONS)('roles at the ends of a chain, over %s', (ip) => {
  it.each(['out', 'back'])('fold in the wait in a transit router on the way %s', async (slow) => {
    expectStockExchange(await new Hosts(chain, ip).queuedExchange(slow), slow);
  });

  it('give an aware client the IDs of all ports', async () => {
    const [out, back] = await new Hosts(chain, ip).exchange(request({}, correctionField()));

    expectFieldRemoved(out);
    expect(expectFieldAdded(back)).toMatchObject({ originId: 63, pathId: 63 });
  });

  it('give an interleaved response the delay of the one before', async () => {
    const hosts = new Hosts(chain, ip);
    const [, first] = await hosts.queuedExchange('back');

    const [out, second] = await hosts.exchange(
      request({ origin: timestampsOf(first.data).receive }),
      (asked) => responseTo(asked, { origin: timestampsOf(asked).receive }),
    );

    expect(timestampsOf(out.data).origin).toBe(timestampsOf(first.sent).receive);
    expect(shiftsOf(second).transmitNs).toBe(shiftsOf(first).transmitNs);
  });

  it.each([
    ['NTPv3', () => request({ version: 3 }), (asked) => responseTo(asked)],
    ['a MAC', () => request({}, mac(20)), (asked) => responseTo(asked, {}, mac(20))],
    ['a crypto-NAK', () => request(), (asked) => responseTo(asked, {}, mac(4, 0))],
    ["a kiss-o'-death", () => request(), (asked) => responseTo(asked, { stratum: 0 })],
  ])('pass %s byte for byte', async (_, ask, respond) => {
    (await new Hosts(chain, ip).exchange(ask(), respond)).forEach(expectAsSent);
  });
});
