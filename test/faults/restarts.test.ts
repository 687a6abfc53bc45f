import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { killAndRestart } from '../../lab/ntptc/restarts.js';
import { Stream } from '../../lab/measure/stream.js';
import { Datapath } from '../../control/bpf/datapath.js';
import { withLab } from '../../lab/index.js';
import { describeEachTc, QUEUED, Rig, settingsFor } from '../control/kernel/rig.js';

const UNHARMED = { lost: 0, duplicated: 0, uncorrected: 0 };
const PORTS = { ...QUEUED, lan0: { id: 7, mode: 'xdp' } };

it('leaves no pins after a first start that fails, and keeps those of an earlier run', async ({
  onTestFinished,
}) => {
  const rig = new Rig();
  onTestFinished(() => rig.close());
  const failToStart = async () => {
    const clock = await rig.open();
    await expect(clock.apply(settingsFor({ none0: {} }))).rejects.toThrow('no such interface');
    await clock.close({ detach: false });
  };
  await failToStart();
  expect(rig.pins()).toEqual([]);

  await (await rig.start(QUEUED)).close({ detach: false });
  const pins = rig.pins();
  await failToStart();
  expect(rig.pins()).toEqual(pins);
  await rig.expectPathId(18);
});

it('loses no packet, correction or count to SIGKILL, at rest or during a change', () =>
  withLab(async (lab) => {
    const { daemon, ...account } = await killAndRestart(lab, 2);
    expect(account).toMatchObject({ ...UNHARMED, counted: account.sent });
    expect((await daemon.get('/v1/ports/wan0')).status).toBe(200);
    expect(daemon.ns.ip('link').match(/: ntptc\S+/g)).toHaveLength(2);
  }));

describeEachTc(() => {
  it('refuses a second daemon, and keeps the old programs when an upgrade fails', async ({
    onTestFinished,
  }) => {
    const rig = new Rig();
    onTestFinished(() => rig.close());
    const old = await rig.start(PORTS);
    const stream = new Stream(rig.net.client, rig.net.server, 18);
    const oldIds = rig.programs('wan0').egress;
    const before = rig.snapshot();
    await expect(rig.open()).rejects.toThrow(/another ntptc is running/);
    await old.close({ detach: false });

    const broken = join(rig.lab.dir, 'broken.o');
    writeFileSync(broken, 'not an object');
    vi.stubEnv('NTPTC_BPF_OBJECT', broken);
    await expect(rig.open()).rejects.toThrow();
    vi.stubEnv('NTPTC_BPF_OBJECT', '');

    // The kernel refuses an XDP program as that of the relay, which is swapped after the others.
    const { program } = Datapath.prototype;
    const spy = vi.spyOn(Datapath.prototype, 'program').mockImplementation(function (name) {
      return program.call(this, name === 'tc_relay' ? 'xdp_ingress' : name);
    });
    onTestFinished(() => spy.mockRestore());
    const next = await rig.open();
    await expect(next.apply(settingsFor(PORTS))).rejects.toThrow(
      /^wan0: cannot attach the program of its queue/,
    );
    expect(rig.snapshot()).toEqual(before);
    await stream.flowing();

    spy.mockRestore();
    await next.apply(settingsFor(PORTS));
    expect(rig.programs('wan0').egress.filter((id) => oldIds.includes(id))).toEqual([]);
    await stream.flowing();
    expect(await stream.stop()).toMatchObject(UNHARMED);
  });
});
