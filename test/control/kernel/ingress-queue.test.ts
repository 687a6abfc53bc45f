import { expect, it } from 'vitest';
import {
  ingressQueueOf,
  macvlanNameFor,
  relayNameFor,
} from '../../../control/kernel/parts/queue.js';
import { addVeth, waitFor } from '../../../lab/index.js';
import { Sqm } from '../../network/support/sqm.js';
import { datagrams } from './datagrams.js';
import { PLAIN, rig, settingsFor, useRig } from './rig.js';

useRig();

const shaped = (queue = { ingressRate: '20mbit' }) => ({
  ...PLAIN,
  wan0: { id: 11, role: 'servers', queue },
});
const id = () => ingressQueueOf(rig.net.router.wan.ifindex);
const packetsShaped = () =>
  rig.json('tc', '-s', 'qdisc', 'show', 'dev', macvlanNameFor(id()))[0].packets;

async function download(count = 10) {
  const flow = datagrams([rig.net.server, rig.net.client]);
  flow.send(count);
  await waitFor('every packet', () => flow.received === count);
}

it('comes, changes and goes beside the queue, loses nothing, and leaves nothing behind', async () => {
  const found = rig.snapshot();
  const clock = await rig.start(shaped({ ingressRate: '200kbit' }));
  const flow = datagrams([rig.net.server, rig.net.client]);
  flow.send(20);
  await waitFor('the first packet', () => flow.received > 0);

  await clock.apply(
    settingsFor(shaped({ rate: '1mbit', ingressRate: '300kbit', overhead: 'conservative' })),
  );

  expect(rig.ns.tc(`class show dev ${macvlanNameFor(id())}`)).toMatch(
    /rate 300Kbit overhead 34 .*atm/,
  );
  expect(clock.ports().get('wan0')).toMatchObject({
    repairs: 0,
    warnings: [],
    shapers: [
      { direction: 'egress', bitsPerSecond: 1e6 },
      { direction: 'ingress', bitsPerSecond: 300e3 },
    ],
  });
  expect(
    (
      await clock.preview(
        settingsFor(shaped({ rate: '1mbit', ingressRate: '300kbit', overhead: 'conservative' })),
      )
    ).steps,
  ).toEqual([]);
  flow.send(10);
  await clock.close({ detach: true });
  await waitFor('every packet', () => flow.received === flow.sent);
  expect(rig.snapshot()).toEqual(found);
});

it("is refused beside the operator's download shaper, and gives way to one that comes later", async () => {
  const sqm = new Sqm(rig.ns, 'wan0', 'ifb4wan0', 'pfifo');
  sqm.start();
  const clock = await rig.start({ ...PLAIN, wan0: { id: 11, role: 'servers' } });
  await expect(clock.apply(settingsFor(shaped()))).rejects.toMatchObject({
    message: expect.stringMatching(/already sends the download through ifb4wan0.*remove either/),
    key: ['ports', 'wan0', 'queue', 'ingressRate'],
  });

  sqm.stop();
  await clock.apply(settingsFor(shaped()));
  sqm.start();

  await waitFor('its devices to go', () => !rig.deviceNames().includes(macvlanNameFor(id())));
  await waitFor('the reason', () => /ifb4wan0/.test(clock.ports().get('wan0')!.problem));
  await download();
  expect(sqm.shaped()).toBeGreaterThanOrEqual(10);
});

it('has room for full packets on a port with a smaller MTU', async () => {
  rig.ns.ip('link set wan0 mtu 1280');
  await rig.start(shaped());
  expect(rig.json('ip', 'link', 'show', macvlanNameFor(id()))[0].mtu).toBe(1500);
});

it('warns of reordering on a port with several receive queues, until it has RPS', async () => {
  addVeth([rig.ns, 'card0'], [rig.net.server.ns, 'eth1'], { queues: 2 });
  const ports = { card0: { queue: { ingressRate: '1mbit' } } };
  const clock = await rig.start(ports);
  const codes = () =>
    clock
      .ports()
      .get('card0')!
      .warningDetails.map(({ code }) => code);
  expect(codes()).toContain('ingress_without_rps');

  const steer = 'mount -t sysfs sysfs /sys && echo 1 >/sys/class/net/card0/queues/rx-0/rps_cpus';
  rig.ns.run('unshare', '--mount', 'sh', '-c', steer);
  await clock.apply(settingsFor(ports));

  expect(codes()).not.toContain('ingress_without_rps');
});

it.each([
  ['on', 'br0'],
  ['above', 'mv0'],
])('is refused %s a bridge', async (where, port) => {
  rig.ns.ip('link add br0 up type bridge', 'link add link br0 up name mv0 type macvlan');
  await expect(rig.start({ [port]: { queue: { ingressRate: '1mbit' } } })).rejects.toThrow(
    new RegExp(`${where} a bridge device .* on the wire`),
  );
});

it.each([
  ['its macvlan goes down', () => `link set ${macvlanNameFor(id())} down`],
  ['its relay is deleted', () => `link del ${relayNameFor(id())}`],
])('is skipped when %s with no daemon, and repaired by the next', async (_, fault) => {
  const clock = await rig.start(shaped());
  await clock.close({ detach: false });
  rig.ns.ip(fault());
  await download();

  await rig.start(shaped());
  await download();
  expect(packetsShaped()).toBeGreaterThanOrEqual(10);
});
