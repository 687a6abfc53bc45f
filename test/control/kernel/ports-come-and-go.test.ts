import { chmodSync, chownSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, it } from 'vitest';
import { Daemon, NTPTC, waitFor } from '../../../lab/index.js';
import { eventually } from '../../support/eventually.js';
import { underUnitLimits } from '../../support/unit.js';
import { describeEachTc, PLAIN, QUEUED, rig, settingsFor, useRig } from './rig.js';

useRig();

const addLinks = (...names) =>
  rig.ns.ip(...names.map((name, at) => `link add ${name} type veth peer name _${name}${at}`));
const attached = (clock) =>
  [...clock.ports()].filter(([, it]) => it.attached).map(([name]) => name);

it('gives an interface the settings of its exact name, or else of the first pattern', async () => {
  addLinks('ppp0', 'ppp1', 'ppp10', 'pppx', 'tap1');
  const clock = await rig.start({
    'ppp[0-9]': { id: 1 },
    ppp1: { id: 2 },
    'ppp??': { id: 3 },
    'p*': { id: 4 },
    'none*': {},
  });
  const found = [...clock.ports()].map(([name, { id, pattern }]) => [name, [id, pattern]]);
  expect(Object.fromEntries(found)).toEqual({
    ppp0: [1, 'ppp[0-9]'],
    ppp1: [2, undefined],
    ppp10: [3, 'ppp??'],
    pppx: [4, 'p*'],
  });
});

it("matches neither ntptc's own devices nor the loopback", async () => {
  const clock = await rig.start({ ...QUEUED, '*': {} });
  await clock.apply(settingsFor({ ...QUEUED, '*': {} }));
  expect(attached(clock)).toEqual(['lan0', 'wan0']);
  expect(clock.ports().size).toBe(2);
});

describeEachTc(() => {
  it('attaches matching interfaces as they come, and keeps nothing of those that have gone', async () => {
    const clock = await rig.start({ ...PLAIN, 'ppp*': { queue: { rate: '1mbit' } } });
    const before = { kernel: rig.snapshot(), pins: rig.pins().sort() };
    for (let round = 0; round < 3; round++) {
      const names = [0, 1, 2].map((n) => `ppp${round}${n}`);
      addLinks(...names);
      await waitFor('the new ports', () => attached(clock).length === 5);
      await eventually(() => [...clock.stats().keys()]).toEqual(expect.arrayContaining(names));
      rig.ns.ip(...names.map((name) => `link del ${name}`));
      await waitFor('them to go', () => clock.ports().size === 2);
    }
    // The ports leave the status before their queues' devices are deleted.
    await eventually(() => rig.deviceNames()).toEqual(before.kernel.devices.map((it) => it.ifname));
    await eventually(() => rig.snapshot()).toEqual(before.kernel);
    await eventually(() => rig.pins().sort()).toEqual(before.pins);
    const counters = `${rig.lab.bpffs}/${rig.pins().find((pin) => /stats-\w+$/.test(pin))}`;
    await eventually(() =>
      JSON.parse(rig.ns.run('bpftool', '-j', 'map', 'dump', 'pinned', counters)),
    ).toHaveLength(2);
  });

  it('refuses to detach, or to run, from another network namespace', async () => {
    await (await rig.start(QUEUED)).close({ detach: false });
    const before = { kernel: rig.snapshot(), pins: rig.pins() };
    const other = rig.lab.namespace('other');
    for (const command of [
      ['detach'],
      ['run', '--port', 'lo', '--token-file', `${rig.lab.dir}/token`],
    ]) {
      const run = other.spawn(process.execPath, NTPTC, ...command, '--pin-dir', rig.pinDir);
      expect(await run.exited).toBe(1);
      expect(run.output).toContain(
        `another network namespace; run this there, with "nsenter --net=`,
      );
    }
    expect({ kernel: rig.snapshot(), pins: rig.pins() }).toEqual(before);
    await rig.expectPathId(18);
  });
});

it('shows real interfaces in the API, the metrics and the status', async () => {
  const daemon = await Daemon.start(rig.ns, { ports: { '?an0': { maxCorrection: '2s' } } });
  const state = { attached: true, pattern: '?an0' };
  const ports = (await daemon.get('/v1/ports')).json();
  expect(Object.keys(ports)).toEqual(['lan0', 'wan0']);
  expect(ports.wan0).toMatchObject({ maxCorrection: '2s', state });
  expect((await daemon.get('/v1/ports/%3Fan0')).json().state.matches).toEqual(['lan0', 'wan0']);
  expect(await daemon.metric('ntptc_port_attached', { port: 'wan0' })).toBe(1);
  expect(rig.ns.run(process.execPath, NTPTC, 'status')).toMatch(/^wan0 +attached/m);

  expect((await daemon.request('DELETE', '/v1/ports/wan0')).json().detail).toMatch(
    /pattern "\?an0"/,
  );
  const patched = (await daemon.request('PATCH', '/v1/ports/wan0', { id: 5 })).json();
  expect(patched).toMatchObject({ maxCorrection: '2s', id: 5, state: { id: 5 } });
});

it('starts with the ports that it can attach, and takes changes while others cannot be', async () => {
  rig.ns.ip('link add br0 type bridge', 'link add idle0 type ifb');
  const ports = { ...PLAIN, gone0: {}, idle0: {}, br0: { mode: 'xdp' } };
  const daemon = await Daemon.start(rig.ns, { ports }, { healthy: false });
  await rig.expectPathId(18);
  expect((await daemon.get('/healthz')).json().detail).toMatch(
    /gone0.*no such.*idle0.*IFB.*br0.*XDP refused/,
  );

  const changed = await daemon.request('PUT', '/v1/config', { maxCorrection: '2s', ports });
  expect(changed.status, changed.text).toBe(200);
  expect((await daemon.request('PUT', '/v1/ports/gone1', {})).status).toBe(400);
});

it("notices a second instance with only the unit's capabilities", async () => {
  await rig.start(PLAIN);
  const second = new Daemon(underUnitLimits(rig.ns), { ports: PLAIN });
  await expect(second.start()).rejects.toThrow(/another pin directory/);
  await rig.expectPathId(18);
});

it("writes a file of root:adm with only the unit's capabilities", async () => {
  const ADM = 4;
  const daemon = new Daemon(underUnitLimits(rig.ns), { ports: { ...PLAIN, wan0: { id: 11111 } } });
  chownSync(daemon.configFile, 0, ADM);
  chmodSync(daemon.configFile, 0o640);
  await daemon.start();

  expect((await daemon.request('PATCH', '/v1/ports/wan0', { id: 2 })).status).toBe(200);

  expect(readFileSync(daemon.configFile, 'utf8')).toMatch(/id: 2\n$/);
  expect(statSync(daemon.configFile)).toMatchObject({ gid: ADM, mode: 0o100640 });
  expect(readdirSync(dirname(daemon.configFile)).sort()).toEqual(['ntptc.yaml', 'token']);
});
