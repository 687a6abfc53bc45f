import { join } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { Stream } from '../../bench/stream.js';
import { Daemon } from '../../lab/index.js';
import { QUEUED, rig, useRig } from '../control/kernel/rig.js';
import { ANOTHER_LAYOUT, buildRelease } from '../support/release.js';

useRig();
afterEach(() => void vi.unstubAllEnvs());

async function runUnderTraffic() {
  const daemon = await Daemon.start(rig.ns, { ports: { ...QUEUED, lan0: { id: 7, mode: 'xdp' } } });
  const stream = new Stream(rig.net.client, rig.net.server, 18);
  await stream.flowing();
  const restartWith = (objectPath) => {
    vi.stubEnv('NTPTC_BPF_OBJECT', objectPath);
    return daemon.restart();
  };
  const expectAllCounted = async () => {
    const account = await stream.stop();
    const sent = await daemon.packets('wan0');
    expect(account).toEqual({ sent, lost: 0, duplicated: 0, uncorrected: 0 });
  };
  return { stream, restartWith, expectAllCounted };
}

const programIds = () => ['lan0', 'wan0'].flatMap((it) => Object.values(rig.programs(it)).flat());

it('upgrades to another map layout and back, and loses no packet, correction or count', async () => {
  const other = buildRelease(join(rig.lab.dir, 'release'), ANOTHER_LAYOUT);
  const { stream, restartWith, expectAllCounted } = await runUnderTraffic();
  for (const objectPath of [other, '']) {
    const before = programIds();
    await restartWith(objectPath);
    expect(programIds()).toHaveLength(before.length);
    expect(programIds().filter((id) => before.includes(id))).toEqual([]);
    await stream.flowing();
  }
  await expectAllCounted();
});

it('leaves the old programs running when the verifier refuses the new ones', async () => {
  const refused = buildRelease(join(rig.lab.dir, 'release'), [
    ...ANOTHER_LAYOUT,
    ['ntptc.bpf.c', /depart_in_xdp\(ctx\);/, '$& if (*(__u8 *)(long)ctx->data) return XDP_DROP;'],
  ]);
  const { stream, restartWith, expectAllCounted } = await runUnderTraffic();
  const before = rig.snapshot();

  await expect(restartWith(refused)).rejects.toThrow(/kernel refused.*invalid access to packet/s);

  expect(rig.snapshot()).toEqual(before);
  await stream.flowing();
  await restartWith('');
  await stream.flowing();
  await expectAllCounted();
});

it("goes on guarding the old programs' queue when an upgrade of its map fails", async () => {
  const other = buildRelease(join(rig.lab.dir, 'release'), [
    ['shared.h', /(struct queue \{\n)(.*\n)(.*\n)/, '$1$3$2'],
  ]);
  const old = await rig.start(QUEUED);
  const { device } = old.ports().get('wan0')!.queue!;
  await old.close({ detach: false });

  vi.stubEnv('NTPTC_BPF_OBJECT', other);
  await expect(rig.start({ ...QUEUED, lo: { mode: 'xdp' } })).rejects.toThrow(/XDP/);

  rig.ns.ip(`link set ${device} down`);
  await rig.expectPathId(18);
});
