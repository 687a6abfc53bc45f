import { mkdirSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { detachAll } from '../../../control/kernel/index.js';
import { waitFor } from '../../../lab/index.js';
import { refuseKind } from '../../support/missing-kind.js';
import { describeEachTc, FOREIGN_OBJECT, PLAIN, QUEUED, rig, settingsFor, useRig } from './rig.js';
import { IF_KERNEL_HAS_TCX } from '../../support/tcx.js';

useRig();

const FULL = { ...QUEUED, lan0: { id: 7, mode: 'xdp' } };

describeEachTc(() => {
  it('attaches, takes a new ID without re-attaching, and detaches without a trace', async () => {
    const found = rig.snapshot();
    const clock = await rig.start(FULL);
    expect(clock.ports().get('lan0')).toMatchObject({ attached: true, id: 7, warnings: [] });
    await rig.expectPathId(18);

    const attached = rig.snapshot();
    await clock.apply(settingsFor({ ...FULL, lan0: { ...FULL.lan0, id: 100 } }));
    expect(rig.snapshot()).toEqual(attached);
    await rig.expectPathId(111);

    await clock.close({ detach: true });
    expect(rig.snapshot()).toEqual(found);
    expect(rig.pins()).toEqual([]);
    await rig.expectPathId(0);
  });

  it('corrects every packet across a restart, which replaces each program in place', async () => {
    const first = await rig.start(FULL);
    const before = rig.programs('lan0');
    const traffic = rig.expectPathId(18, 100);
    await waitFor('traffic', () => first.stats().get('wan0')!.residence.sumNs > 0n);
    await first.close({ detach: false });
    const second = await rig.start(FULL);
    await traffic;

    for (const [hook, ids] of Object.entries(rig.programs('lan0'))) {
      expect(ids).toHaveLength(1);
      expect(ids).not.toEqual(before[hook]);
    }
    const { packets } = second.stats().get('wan0')!;
    expect(packets.filter(({ count }) => count > 0n)).toMatchObject([{ count: 100n }]);
  });

  it('undoes a whole change when the driver refuses XDP, and gives the reason', async () => {
    rig.ns.ip('link add br0 type bridge');
    const clock = await rig.start(PLAIN);
    const before = rig.snapshot();
    const change = { ...FULL, lan0: { id: 1, mode: 'xdp' }, br0: { mode: 'xdp' } };
    await expect(clock.apply(settingsFor(change))).rejects.toMatchObject({
      message: expect.stringMatching(/^br0: native XDP refused \(.*not support XDP.*use mode "tc"/),
      key: ['ports', 'br0', 'mode'],
    });
    expect(rig.snapshot()).toEqual(before);
    expect([...clock.ports().keys()]).toEqual(['lan0', 'wan0']);
    await rig.expectPathId(18);
  });

  it('keeps the old programs and queue when a restart fails halfway', async () => {
    rig.ns.ip('link add up0 type veth peer name up1');
    await (await rig.start(QUEUED)).close({ detach: false });
    const before = rig.snapshot();
    // Only a new queue needs one, and that is made after the old one has got its new rate.
    refuseKind('pfifo');
    const queue = { rate: '5mbit' };
    const change = { lan0: { id: 1 }, wan0: { queue }, up0: { queue } };
    await expect(rig.start(change)).rejects.toThrow(/^up0: /);
    expect(rig.snapshot()).toEqual(before);
    await rig.expectPathId(18);
  });

  it("leaves others' qdiscs, filters and programs in place and running", async () => {
    // Or iproute2 makes its folders in the first bpffs that it finds, which may be another test's.
    vi.stubEnv('TC_BPF_MNT', rig.lab.bpffs);
    rig.ns.ip(
      'link add tap0 up type ifb',
      `link set dev lan0 xdpdrv object ${FOREIGN_OBJECT} section xdp`,
    );
    rig.ns.tc(
      'qdisc add dev wan0 clsact',
      `filter add dev wan0 egress pref 1 bpf da object-file ${FOREIGN_OBJECT} section tc`,
      'filter add dev wan0 egress pref 65535 protocol ip u32 match ip dport 123 0xffff ' +
        'action mirred egress mirror dev tap0 continue',
      'qdisc add dev lan0 clsact',
      'filter add dev lan0 ingress pref 9 protocol ip u32 match ip dport 123 0xffff ' +
        'action mirred egress mirror dev tap0',
    );
    const found = rig.snapshot();
    const clock = await rig.open();
    await expect(clock.apply(settingsFor(FULL))).rejects.toThrow(/lan0: another XDP program/);

    await clock.apply(settingsFor(PLAIN));
    await rig.expectPathId(18);
    const mirrored = (name, side) =>
      /Sent \d+ bytes (\d+) pkt/.exec(
        rig.ns.run('tc', '-s', 'filter', 'show', 'dev', name, side),
      )![1];
    expect([mirrored('lan0', 'ingress'), mirrored('wan0', 'egress')]).toEqual(['3', '3']);

    await clock.apply(settingsFor(QUEUED));
    await rig.expectPathId(18);
    await clock.close({ detach: true });
    expect(rig.snapshot()).toEqual(found);
  });

  it('handles names that bpffs and tc cannot take, and devices with no Ethernet header', async () => {
    const names = ['eth0.100', 'a"b#c', "'x\\", 'fifteen-letters', 'up'];
    for (const name of names) rig.ns.run('ip', 'tuntap', 'add', 'name', name, 'mode', 'tun');
    const found = rig.snapshot();
    const queued = names.map((name) => [name, { queue: { rate: '1mbit' } }]);
    const clock = await rig.start({ ...PLAIN, ...Object.fromEntries(queued) });
    for (const name of names) {
      expect(clock.ports().get(name)).toMatchObject({ attached: true, queue: {} });
      expect(rig.programs(name).egress).not.toEqual(rig.programs('lan0').egress);
    }
    await clock.close({ detach: true });
    expect(rig.snapshot()).toEqual(found);
  });

  it('reports an interface that has gone, and takes it back when it returns', async () => {
    const create = () => rig.ns.ip('link add ppp0 type veth peer name far0');
    create();
    const ports = { ...PLAIN, ppp0: { mode: 'xdp', queue: { rate: '1mbit' } } };
    const clock = await rig.start(ports);
    rig.ns.ip('link del ppp0');
    await waitFor('the loss to show', () =>
      clock.ports().get('ppp0')!.problem?.includes('no such'),
    );
    const ifbs = () => rig.json('ip', 'link', 'show', 'type', 'ifb').filter((it) => it.ifname);
    await waitFor('its queue to go', () => ifbs().length === 0);

    create();
    await clock.apply(settingsFor(ports));
    expect(clock.ports().get('ppp0')!.attached).toBe(true);
  });
});

it('names an unknown interface and changes nothing', async () => {
  const found = rig.snapshot();
  await expect(rig.start({ ...PLAIN, wan9: {} })).rejects.toMatchObject({
    name: 'OperatorError',
    key: ['ports', 'wan9'],
  });
  expect(rig.snapshot()).toEqual(found);
});

it('releases a port that leaves the settings, and only that one', async () => {
  const clock = await rig.start(FULL);
  const wan = rig.programs('wan0');
  await clock.apply(settingsFor({ wan0: FULL.wan0 }));
  expect(rig.programs('lan0')).toEqual({ ingress: [], egress: [], xdp: [] });
  expect(rig.programs('wan0')).toEqual(wan);
  expect([...clock.stats().keys()]).toEqual(['wan0']);
});

it('keeps off the ports of an instance with another pin directory', async () => {
  await rig.start(QUEUED);
  const before = rig.snapshot();
  const other = await rig.open(`${rig.pinDir}-2`);
  await expect(other.apply(settingsFor(PLAIN))).rejects.toThrow(/another pin directory/);
  await other.close({ detach: true });
  expect(rig.snapshot()).toEqual(before);
});

it('adds no clsact for many new ports, and keeps classic filters', IF_KERNEL_HAS_TCX, async () => {
  vi.stubEnv('NTPTC_TC', 'classic');
  await (await rig.start(PLAIN)).close({ detach: false });
  vi.unstubAllEnvs();
  const names = Array.from({ length: 20 }, (_, n) => `p${n}`);
  rig.ns.ip(...names.map((name) => `link add ${name} type veth peer name ${name}-peer`));

  const clock = await rig.start({ ...PLAIN, ...Object.fromEntries(names.map((it) => [it, {}])) });

  expect([...clock.ports().values()].filter(({ attached }) => attached)).toHaveLength(22);
  const clsacts = rig.json('tc', 'qdisc').filter(({ kind }) => kind === 'clsact');
  expect(clsacts.map(({ dev }) => dev).sort()).toEqual(['lan0', 'wan0']);
  await rig.expectPathId(18);
});

it('detaches filters and queues after the pins have been lost', async () => {
  vi.stubEnv('NTPTC_TC', 'classic');
  await (await rig.start(QUEUED)).close({ detach: false });
  vi.unstubAllEnvs();
  rmSync(rig.pinDir, { recursive: true });
  expect(await detachAll(rig.pinDir)).toContain(
    `removed the queue device ntptc${rig.net.router.wan.ifindex}`,
  );
  expect(rig.programs('wan0').egress).toEqual([]);
  expect(await detachAll(rig.pinDir)).toEqual([]);
});

it('neither uses nor empties a pin directory outside a bpffs', async () => {
  const pinDir = join(rig.lab.dir, 'plain');
  for (const name of ['maps', 'links']) mkdirSync(join(pinDir, name), { recursive: true });
  await expect(rig.open(pinDir)).rejects.toThrow(/not on a BPF file system; mount one/);
  expect(await detachAll(pinDir)).toEqual([]);
  expect(existsSync(join(pinDir, 'maps'))).toBe(true);
});
