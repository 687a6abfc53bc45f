import { expect, it } from 'vitest';
import { buildBaseline, RELEASES } from '../../lab/ntptc/baseline.js';
import { openClock } from '../../control/kernel/index.js';
import { Daemon, measureOneWay, NTPTC, routed } from '../../lab/index.js';
import { describeEachTc, settingsFor } from '../control/kernel/rig.js';
import { refuseKind } from '../support/missing-kind.js';
import { lab, runReleased, snapshot, TEST_TIMEOUT_MS, useReleases } from './released.js';

useReleases();

describeEachTc(() => {
  it.each(Object.keys(RELEASES))(
    "today's detach removes all that %s left",
    async (version) => {
      const { daemon, traffic, oldPrograms, expectNothingLeft } = await runReleased(version);
      await traffic.stop();
      await daemon.stop();

      daemon.ntptc = NTPTC;
      daemon.detach();

      await expectNothingLeft(oldPrograms);
    },
    TEST_TIMEOUT_MS,
  );
});

it(
  'leaves the released build and its queue as they are on a kernel without macvlan',
  async () => {
    const { router, client, server } = routed(lab);
    router.ns.stay();
    const ports = { lan0: {}, wan0: { queue: { rate: '20mbit' } } };
    const ntptc = await buildBaseline(RELEASES['0.2']);
    const daemon = await Daemon.start(router.ns, { hold: false, ports }, { ntptc });
    await daemon.stop();
    const before = snapshot(router.ns);
    refuseKind('macvlan');
    const clock = await openClock({ pinDir: daemon.pinDir, log: { info() {}, warn() {} } });

    const upgrade = clock.apply(settingsFor(ports), { partial: true });

    await expect(upgrade).rejects.toThrow(/needs a macvlan .* install the macvlan module/);
    await clock.close({ detach: false });
    expect(snapshot(router.ns)).toEqual(before);
    const { samples } = await measureOneWay(client, server, { count: 3 });
    expect(samples.map(({ correctionNs }) => correctionNs > 0)).toEqual([true, true, true]);
  },
  TEST_TIMEOUT_MS,
);
