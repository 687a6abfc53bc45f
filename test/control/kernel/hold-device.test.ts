import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, it, vi } from 'vitest';
import { Datapath } from '../../../control/bpf/datapath.js';
import { detachAll } from '../../../control/kernel/index.js';
import { Owner } from '../../../control/kernel/parts/owner.js';
import { waitFor } from '../../../lab/index.js';
import { PLAIN, QUEUED, rig, settingsFor, useRig } from './rig.js';

useRig();
afterEach(() => void vi.restoreAllMocks());

const ROLES = { lan0: { id: 7, role: 'clients' }, wan0: { id: 11, role: 'servers' } };

const names = () => {
  const { program, sleep } = new Owner(rig.pinDir).holdEnds;
  return { program: program.name, sleep: sleep.name };
};
const ends = () =>
  rig.json('ip', '-s', 'address').filter(({ ifname }) => Object.values(names()).includes(ifname));

function expectWhole() {
  const end = { mtu: 65535, addr_info: [], flags: expect.arrayContaining(['UP', 'NOARP']) };
  expect(ends()).toMatchObject([end, end]);
  const classes = rig.ns.tc(`class show dev ${names().sleep}`);
  expect(classes).toMatch(/7b:1 root leaf 7c: .*rate 1Mbit .*cburst [01]b/);
  expect(classes).toMatch(/7b:2 root leaf 7d: .*rate 16Mbit .*cburst [01]b/);
  expect(rig.programs(names().program).ingress).toHaveLength(1);
}

it.each([
  ['both roles', 2, ROLES, {}],
  ['one port with role "both"', 2, { lan0: { role: 'both' } }, {}],
  ['a rate', 0, QUEUED, {}],
  ['no roles', 0, PLAIN, {}],
  ['one role', 0, { ...PLAIN, lan0: ROLES.lan0 }, {}],
  ['"hold: false"', 0, { ...ROLES, wan0: { ...ROLES.wan0, ...QUEUED.wan0 } }, { hold: false }],
])('with %s, has %i ends', async (_, count, ports, config) => {
  await (await rig.open()).apply(settingsFor(ports, config));
  expect(ends()).toHaveLength(count);
});

it('sends nothing of its own, and goes without a trace', async () => {
  const clock = await rig.start(PLAIN);
  const [plain, pins] = [rig.snapshot(), rig.pins().filter((it) => it.includes('dev_down'))];
  await clock.apply(settingsFor(ROLES));
  expectWhole();
  expect(rig.pins()).toContainEqual(expect.stringContaining('dev_down'));
  // IPv6 sends its first reports and solicitations within a second.
  await sleep(1200);
  expect(ends().map(({ stats64 }) => stats64.tx.packets)).toEqual([0, 0]);

  await clock.apply(settingsFor(ROLES, { hold: false }));

  expect(rig.snapshot()).toEqual(plain);
  expect(rig.pins().filter((it) => it.includes('dev_down'))).toEqual(pins);
});

it('stays through a restart, which swaps its program, and goes with no daemon', async () => {
  const found = rig.snapshot();
  await (await rig.start(ROLES)).close({ detach: false });
  const [before, program] = [ends(), rig.programs(names().program).ingress];

  await (await rig.start(ROLES)).close({ detach: false });

  expect(ends()).toEqual(before);
  expectWhole();
  expect(rig.programs(names().program).ingress).not.toEqual(program);
  expect(await detachAll(rig.pinDir)).toContain(`removed the hold device ${names().program}`);
  expect(rig.snapshot()).toEqual(found);
});

it('gets its old program back when a restart fails after the swap', async () => {
  const ports = { ...ROLES, wan0: { ...ROLES.wan0, ...QUEUED.wan0 } };
  await (await rig.start(ports)).close({ detach: false });
  const before = rig.snapshot();
  const { program } = Datapath.prototype;
  vi.spyOn(Datapath.prototype, 'program').mockImplementation(function (name) {
    // The kernel refuses an XDP program as that of the relay, which is swapped after the others.
    return program.call(this, name === 'tc_relay' ? 'xdp_ingress' : name);
  });

  await expect(rig.start(ports)).rejects.toThrow('cannot attach the program of its queue');

  expect(rig.programs(names().program)).toEqual(
    before.devices.find(({ ifname }) => ifname === names().program).programs,
  );
});

it.each([
  ['ip', 'link del PROGRAM'],
  ['ip', 'link set SLEEP down'],
  ['ip', 'link set PROGRAM mtu 1500'],
  ['tc', 'qdisc del dev SLEEP root'],
  ['tc', 'filter del dev PROGRAM ingress'],
])('is repaired after "%s %s"', async (tool, fault) => {
  const clock = await rig.start(ROLES);

  rig.ns[tool](fault.replace('PROGRAM', names().program).replace('SLEEP', names().sleep));

  await waitFor('the repair', () => clock.ports().get('lan0')!.repairs === 1);
  expectWhole();
});

it('leaves the ports attached, with a warning, while the kernel refuses it', async () => {
  rig.ns.ip(`link add ${names().sleep} type bridge`);

  const clock = await rig.start(ROLES);

  const lan0 = () => clock.ports().get('lan0')!;
  expect(lan0()).toMatchObject({
    attached: true,
    warnings: [expect.stringMatching(/^Authenticated clients gain nothing.*File exists/)],
  });
  rig.ns.ip(`link del ${names().sleep}`);
  await waitFor('the retry', () => lan0().warnings.length === 0);
  expectWhole();
  expect(lan0().repairs).toBe(0);
});

it('is named only by ports that can send a packet with no dst entry', async () => {
  rig.ns.ip(
    'link add br0 type bridge',
    'link add br1 type bridge',
    'link add vx0 master br1 type vxlan external dstport 4789',
    'tuntap add name tun0 mode tun',
  );
  const configure = vi.spyOn(Datapath.prototype, 'configure');

  await rig.start({ ...ROLES, br0: {}, br1: {}, vx0: {}, tun0: {}, lo: {} });

  const holding = configure.mock.lastCall![1].filter(({ hold }) => hold);
  expect(holding.map(({ name }) => name)).toEqual(['lan0', 'wan0', 'br0', 'tun0']);
});

it('cannot be a port', async () => {
  const clock = await rig.start(ROLES);
  for (const name of Object.values(names())) {
    await expect(clock.apply(settingsFor({ ...ROLES, [name]: {} }))).rejects.toThrow(
      'hold device cannot be a port',
    );
  }
});
