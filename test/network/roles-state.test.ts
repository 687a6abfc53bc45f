import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { routed, waitFor } from '../../lab/index.js';
import { frame } from '../../lab/packets/packets.js';
import { internetChecksum } from '../../lab/packets/checksum.js';
import {
  BOTH_ROLES,
  expectAsSent,
  expectStockExchange,
  Hosts,
  request,
  responseTo,
} from './support/exchange.js';
import { openWire } from './support/raw.js';
import { clientToServer, useRig } from './support/rig.js';

const STALE_AFTER_MS = 8000;
const MARGIN_MS = 500;
const SOURCES = 100_000;
const EARLY = 500;
const IPV4 = { start: 14, checksum: 24, source: 26, end: 34 };

const rig = useRig((lab) => {
  const topology = routed(lab);
  for (const { ns, name } of [topology.router.lan, topology.server]) {
    ns.sysctl({ 'ipv4/conf/all/rp_filter': 0, [`ipv4/conf/${name}/rp_filter`]: 0 });
  }
  return topology;
});

it('forgets a request after 8 s', async () => {
  await rig.clock.configure(BOTH_ROLES);
  const hosts = new Hosts(rig);
  const { data } = await hosts.ask();

  await sleep(STALE_AFTER_MS + MARGIN_MS);

  expectAsSent(await hosts.answer(responseTo(data)));
  expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 1, 'lan0 no_state': 1 });
});

it('loses no packet in a flood from 100,000 sources, only old corrections', async () => {
  await rig.clock.configure(BOTH_ROLES);
  const hosts = new Hosts(rig);
  // Eviction is only roughly by age: each CPU keeps its latest 128 entries aside.
  const early = [];
  while (early.length < EARLY) early.push(await hosts.ask());
  // No socket has this address, so the server's device only counts what comes for it.
  const sink = '198.18.1.9';
  rig.router.ns.ip(`neighbour add ${sink} lladdr ${rig.server.mac} dev wan0`);
  const received = () =>
    JSON.parse(rig.server.ns.run('ip', '-s', '-j', 'link', 'show', 'eth0'))[0].stats64.rx.packets;
  const before = received();
  const wire = openWire(rig.client);
  const options = { ...clientToServer(rig, 'ipv4'), destination: sink, udpChecksum: 0 };
  const packet = frame(request(), options);

  for (let source = 0; source < SOURCES; source++) {
    packet.writeUInt32BE(0x0a00_0001 + source, IPV4.source);
    packet.writeUInt16BE(0, IPV4.checksum);
    packet.writeUInt16BE(internetChecksum(packet.subarray(IPV4.start, IPV4.end)), IPV4.checksum);
    wire.send(packet);
    if (source % 1000 === 0) await nextTurn();
  }

  await waitFor('every request', () => received() - before >= SOURCES);
  for (const out of early) {
    const back = await hosts.answer(responseTo(out.data));
    if (!back.data.equals(back.sent)) expectStockExchange([out, back]);
  }
  expect(rig.clock.counted()).toMatchObject({
    'wan0 corrected': SOURCES + EARLY,
    'lan0 no_state': expect.any(Number),
  });
  expectStockExchange(await hosts.exchange());
});
