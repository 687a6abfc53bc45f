import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { Stream } from '../../lab/measure/stream.js';
import { createLink, kernelHasTcx, removeLink } from '../../control/bpf/links.js';
import { BpfObject } from '../../control/bpf/object.js';
import { detachAll } from '../../control/kernel/index.js';
import { addVeth, connectSubnet, waitFor } from '../../lab/index.js';
import { FOREIGN_OBJECT, PLAIN, QUEUED, rig, settingsFor, useRig } from '../control/kernel/rig.js';
import { eventually } from '../support/eventually.js';

useRig();

const stream = () => new Stream(rig.net.client, rig.net.server, 18);
const repaired = (clock, name, repairs) =>
  waitFor(`repair ${repairs} of ${name}`, () => clock.ports().get(name).repairs === repairs);
const problem = (clock, name, pattern) =>
  waitFor(`${name} to show ${pattern}`, () => pattern.test(clock.ports().get(name).problem ?? ''));

it('puts back a filter or link that is removed, and loses no packet', async () => {
  const clock = await rig.start({ ...QUEUED, lan0: { id: 7, mode: 'xdp' } });
  const traffic = stream();
  await traffic.flowing();
  rig.ns.tc(`qdisc del dev ${rig.relay} clsact`);
  await repaired(clock, 'wan0', 1);
  const hook = kernelHasTcx() ? 'ingress' : 'xdp';
  rmSync(join(rig.pinDir, 'links', `${rig.net.router.lan.ifindex}-${hook}`));
  await repaired(clock, 'lan0', 1);
  await traffic.flowing();
  expect(await traffic.stop()).toMatchObject({ lost: 0, duplicated: 0 });
  expect(rig.logged).toContain(`lan0: its ${hook} program is not attached`);
});

it('restores a queue device that is taken down or deleted', async () => {
  const clock = await rig.start(QUEUED);
  const { device } = clock.ports().get('wan0')!.queue!;
  const traffic = stream();
  for (const [index, fault] of [`link set ${device} down`, `link del ${device}`].entries()) {
    rig.ns.ip(fault);
    await repaired(clock, 'wan0', index + 1);
    await traffic.flowing();
  }
  const { lost, duplicated } = await traffic.stop();
  expect(duplicated).toBe(0);
  // Only what the IFB held as it stopped: the stream sends 500 packets a second, and none waits.
  expect(lost).toBeLessThan(50);
});

it('awaits an absent interface, and follows it through renaming and re-creation', async () => {
  const clock = await rig.open();
  await clock.apply(settingsFor({ ...PLAIN, ppp0: {} }), { awaitAbsent: true });
  const traffic = stream();
  await problem(clock, 'ppp0', /no such interface/);
  rig.ns.ip('link add ppp0 type veth peer name far0');
  await waitFor('ppp0', () => clock.ports().get('ppp0')!.attached);
  rig.ns.ip('link set ppp0 name other0');
  await problem(clock, 'ppp0', /no such interface/);
  await waitFor('other0 to be let go', () => rig.programs('other0').egress.length === 0);
  rig.ns.ip('link del other0', 'link add ppp0 type veth peer name far0');
  await repaired(clock, 'ppp0', 1);
  expect(await traffic.stop()).toMatchObject({ lost: 0, uncorrected: 0 });
});

it.each([
  [
    'renamed and back',
    async (gone) => {
      rig.ns.ip('link set wan0 down', 'link set wan0 name other0');
      await gone();
      rig.ns.ip('link set other0 name wan0', 'link set wan0 up');
    },
  ],
  [
    'deleted and re-created',
    async (gone) => {
      rig.ns.ip('link del wan0');
      await gone();
      const { ns, name } = rig.net.server;
      const [wan] = connectSubnet(...addVeth([rig.ns, 'wan0'], [ns, name]), 1);
      ns.ip(`route add default via ${wan.ipv4}`);
    },
  ],
])('corrects and queues again on a port that is %s under traffic', async (_, fault) => {
  const clock = await rig.start(QUEUED);
  const traffic = stream();
  await traffic.flowing();
  await fault(() => problem(clock, 'wan0', /no such interface/));
  await repaired(clock, 'wan0', 1);
  // Packets had no route meanwhile. From here on, each one counts.
  await traffic.flowing();
  traffic.forget();
  await traffic.flowing();
  expect(await traffic.stop()).toMatchObject({ lost: 0, duplicated: 0, uncorrected: 0 });
  const queues = () =>
    rig
      .json('ip', '-s', 'link', 'show', 'type', 'macvlan')
      .filter((it) => /^ntptc\d/.test(it.ifname));
  await eventually(() => queues().map((it) => it.ifname)).toEqual([
    clock.ports().get('wan0')!.queue!.device,
  ]);
  expect(queues()[0].stats64.tx.packets).toBeGreaterThanOrEqual(10);
});

it("takes an XDP hook once another's link has left it, of which the kernel says nothing", async () => {
  const clock = await rig.open();
  // So many ports put the next routine look further off than this test waits.
  const absent = Object.fromEntries(Array.from({ length: 400 }, (_, n) => [`absent${n}`, {}]));
  await clock.apply(settingsFor({ ...absent, lan0: { mode: 'xdp' } }), { awaitAbsent: true });
  const { ifindex } = rig.net.router.lan;
  const theirs = rig.lab.own(BpfObject.open(FOREIGN_OBJECT)).load();
  const [ours, pin] = [join(rig.pinDir, 'links', `${ifindex}-xdp`), join(rig.lab.bpffs, 'theirs')];
  // The first look was planned before there were any ports.
  removeLink(ours);
  await repaired(clock, 'lan0', 1);

  removeLink(ours);
  createLink(pin, ifindex, 'xdp', theirs.program('foreign_xdp'));
  await problem(clock, 'lan0', /another XDP program/);
  removeLink(pin);
  await repaired(clock, 'lan0', 2);
});

it('repairs one port while the kernel refuses the repair of another', async () => {
  const clock = await rig.open();
  await clock.apply(settingsFor({ br0: { mode: 'xdp' }, ...QUEUED }), { awaitAbsent: true });
  rig.ns.ip('link add br0 type bridge');
  rig.ns.tc(`qdisc del dev ${rig.relay} clsact`);
  await repaired(clock, 'wan0', 1);
  await problem(clock, 'br0', /native XDP refused/);
  await rig.expectPathId(18);
  rig.ns.ip('link del br0', 'link add br0 type veth peer name far0');
  await waitFor('br0', () => clock.ports().get('br0')!.attached);
});

it('detaches under traffic while the daemon runs, and stays detached', async () => {
  // The kernel stops a device for a moment when its clsact comes or goes, and drops what it meets.
  rig.ns.tc('qdisc add dev wan0 clsact', 'qdisc add dev lan0 clsact');
  const found = rig.snapshot();
  // Slower than the stream, so that the queue holds packets.
  const clock = await rig.start({ ...PLAIN, wan0: { id: 11, queue: { rate: '300kbit' } } });
  const traffic = stream();
  await traffic.flowing();
  await detachAll(rig.pinDir);
  await problem(clock, 'lan0', /"ntptc detach" has removed/);
  expect(await traffic.stop()).toMatchObject({ lost: 0, duplicated: 0 });
  expect(rig.snapshot()).toEqual(found);
  expect(rig.pins()).toEqual([]);
});
