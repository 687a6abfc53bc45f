import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { expect, it, vi } from 'vitest';
import { parse } from 'yaml';
import { Daemon, waitFor } from '../../lab/index.js';
import { Stream } from '../../lab/measure/stream.js';
import { PLAIN, rig, useRig } from '../control/kernel/rig.js';

useRig();

/**
 * Stand-ins for the daemon's `ip` and `tc`. Each runs the real tool. Then, if the folder `paused`
 * exists, it makes a file there and waits until that is deleted, which keeps the daemon waiting too.
 */
function pausingTools() {
  const [bin, paused] = ['bin', 'paused'].map((name) => join(rig.lab.dir, name));
  mkdirSync(bin);
  for (const tool of ['ip', 'tc']) {
    const script = [
      '#!/bin/sh',
      `PATH='${process.env.PATH}' ${tool} "$@"`,
      'status=$?',
      `true 2>/dev/null >'${paused}'/$$`,
      `while [ -e '${paused}'/$$ ]; do sleep 0.005; done`,
      'exit $status',
    ];
    writeFileSync(join(bin, tool), script.join('\n'), { mode: 0o755 });
  }
  return {
    async start(daemon) {
      vi.stubEnv('PATH', `${bin}:${process.env.PATH}`);
      const started = daemon.start();
      vi.unstubAllEnvs();
      await started;
    },
    /** Begins `change`, and pauses it after each command, until it ends or `atPause` returns true. */
    async step(change, atPause) {
      mkdirSync(paused);
      let hasEnded = false;
      const outcome = change().catch(() => undefined);
      void outcome.then(() => (hasEnded = true));
      for (;;) {
        await waitFor('a command to end', () => hasEnded || readdirSync(paused).length > 0);
        const waiting = readdirSync(paused);
        if (hasEnded || (await atPause())) break;
        for (const name of waiting) rmSync(join(paused, name));
      }
      // Renamed first, so that no stand-in can add a file while the folder is being emptied.
      renameSync(paused, `${paused}.old`);
      rmSync(`${paused}.old`, { recursive: true });
      return outcome;
    },
  };
}

it.each([
  ['adds a port', { ...PLAIN, dmz0: { id: 3, queue: { rate: '20mbit' } } }],
  ['changes a mode', { ...PLAIN, lan0: { id: 7, mode: 'xdp' } }],
])('comes back whole from SIGKILL while it %s', async (_, changed) => {
  rig.ns.ip('link add dmz0 up type veth peer name far0', 'link set far0 up');
  const tools = pausingTools();
  const daemon = new Daemon(rig.ns, { ports: PLAIN });
  await tools.start(daemon);
  const put = (ports) => daemon.request('PUT', '/v1/config', { version: 1, ports });
  const state = () => ({
    ports: parse(readFileSync(daemon.configFile, 'utf8')).ports,
    files: readdirSync(dirname(daemon.configFile)).length,
    kernel: {
      qdiscs: rig.json('tc', 'qdisc').map(({ dev, kind }) => `${dev} ${kind}`),
      programs: ['lan0', 'wan0', 'dmz0'].map((name) =>
        Object.values(rig.programs(name)).map((ids) => ids.length),
      ),
    },
  });

  // A first change, which is not killed, shows which states lie between the old and the new.
  const before = state();
  const seen = [];
  const record = () => void seen.push(state());
  expect((await tools.step(() => put(changed), record)).status).toBe(200);
  const after = state();
  const between = seen.filter(
    ({ ports, kernel }, at) =>
      isDeepStrictEqual(ports, PLAIN) &&
      ![before, ...seen.slice(0, at)].some((old) => isDeepStrictEqual(kernel, old.kernel)),
  );
  expect(between, 'states in which the kernel has changed, but not the file').not.toEqual([]);
  const firstMiddleAndLast = new Set([0, between.length >> 1, -1].map((at) => between.at(at)));
  const stream = new Stream(rig.net.client, rig.net.server, 18);

  for (const halfDone of firstMiddleAndLast) {
    expect((await put(PLAIN)).status).toBe(200);
    await tools.step(
      () => put(changed),
      () => isDeepStrictEqual(state(), halfDone) && daemon.kill().then(() => true),
    );
    expect(state(), 'the state at the kill').toEqual(halfDone);
    await stream.flowing();
    await tools.start(daemon);
    expect([before, after]).toContainEqual(state());
  }

  expect(readdirSync(dirname(daemon.configFile)).sort()).toEqual(['ntptc.yaml', 'token']);
  const account = await stream.stop();
  const sent = await daemon.packets('wan0');
  expect(account).toEqual({ sent, lost: 0, duplicated: 0, uncorrected: 0 });
});
