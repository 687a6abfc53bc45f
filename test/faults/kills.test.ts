import { readdirSync, readFileSync, watch } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { Stream } from '../../lab/measure/stream.js';
import { Daemon } from '../../lab/index.js';
import { PLAIN, rig, useRig } from '../control/kernel/rig.js';

useRig();

/** Counted from the staging of the file, which is a change's first step. */
const KILL_AFTER_MS = [0, 15, 35, 70];

it.each([
  ['adds a port', { ...PLAIN, dmz0: { id: 3, queue: { rate: '20mbit' } } }],
  ['changes a mode', { ...PLAIN, lan0: { id: 7, mode: 'xdp' } }],
])('comes back whole from SIGKILL while it %s', async (_, changed) => {
  rig.ns.ip('link add dmz0 up type veth peer name far0', 'link set far0 up');
  const daemon = await Daemon.start(rig.ns, { ports: PLAIN });
  const folder = dirname(daemon.configFile);
  const put = (ports) => daemon.request('PUT', '/v1/config', { version: 1, ports });
  const shape = () => ({
    qdiscs: rig.json('tc', 'qdisc').map(({ dev, kind }) => `${dev} ${kind}`),
    programs: ['lan0', 'wan0', 'dmz0'].map((name) =>
      Object.values(rig.programs(name)).map((ids) => ids.length),
    ),
  });
  const before = { ports: PLAIN, shape: shape() };
  expect((await put(changed)).status).toBe(200);
  const after = { ports: changed, shape: shape() };
  const stream = new Stream(rig.net.client, rig.net.server, 18);

  for (const delayMs of KILL_AFTER_MS) {
    expect((await put(PLAIN)).status).toBe(200);
    const watcher = rig.lab.own(watch(folder));
    const staged = new Promise((resolve) => watcher.once('change', resolve));
    put(changed).catch(() => undefined);
    await staged;
    await sleep(delayMs);
    await daemon.kill();
    const { ports } = parse(readFileSync(daemon.configFile, 'utf8'));
    await stream.flowing();
    await daemon.start();
    expect([before, after]).toContainEqual({ ports, shape: shape() });
    expect(readdirSync(folder).sort()).toEqual(['ntptc.yaml', 'token']);
  }

  const account = await stream.stop();
  const sent = await daemon.packets('wan0');
  expect(account).toEqual({ sent, lost: 0, duplicated: 0, uncorrected: 0 });
});
