import { dirname, join, relative } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { Stream } from '../../lab/measure/stream.js';
import { Datapath, OBJECT_PATH } from '../../control/bpf/datapath.js';
import { BpfObject } from '../../control/bpf/object.js';
import { Observation } from '../../control/kernel/observe/observation.js';
import { Daemon } from '../../lab/index.js';
import { QUEUED, rig, useRig } from '../control/kernel/rig.js';
import { ANOTHER_LAYOUT, buildRelease } from '../support/release.js';

useRig();
afterEach(() => void vi.unstubAllEnvs().restoreAllMocks());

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
    ['main.bpf.c', /xdp_egress\(ctx\);/, '$& if (*(__u8 *)(long)ctx->data) return XDP_DROP;'],
  ]);
  const { stream, restartWith, expectAllCounted } = await runUnderTraffic();
  const before = rig.snapshot();

  await expect(restartWith(refused)).rejects.toThrow(/verifier refused.*invalid access to packet/s);

  expect(rig.snapshot()).toEqual(before);
  await stream.flowing();
  await restartWith('');
  await stream.flowing();
  await expectAllCounted();
});

it.each([
  ['is refused', { ...QUEUED, lo: { mode: 'xdp' } }, /XDP/],
  ['is cut short after the swap', QUEUED, /cut short/],
])('guards the queue when an upgrade of its map %s', async (_, ports, failure) => {
  const other = buildRelease(join(rig.lab.dir, 'release'), [
    ['shared.h', /struct target \{[^}]*/, '$& __u32 more;'],
  ]);
  const old = await rig.start(QUEUED);
  const { device } = old.ports().get('wan0')!.queue!;
  await old.close({ detach: false });

  const open = BpfObject.open.bind(BpfObject);
  vi.spyOn(BpfObject, 'open').mockImplementation((path) =>
    open(join(dirname(other), relative(dirname(OBJECT_PATH), path))),
  );
  const { configure } = Datapath.prototype;
  // The programs are swapped next. Nothing after that succeeds, not even the undoing.
  vi.spyOn(Datapath.prototype, 'configure').mockImplementation(function (...args) {
    vi.spyOn(Observation, 'take').mockRejectedValue(new Error('cut short'));
    configure.apply(this, args);
  });
  await expect(rig.start(ports)).rejects.toThrow(failure);

  rig.ns.ip(`link set ${device} down`);
  await rig.expectPathId(18);
});
