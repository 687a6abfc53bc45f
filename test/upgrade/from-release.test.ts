import { expect, it } from 'vitest';
import { RELEASES } from '../../lab/ntptc/baseline.js';
import { prefersTcx } from '../../control/bpf/links.js';
import { median } from '../../host/statistics.js';
import { type Daemon, NTPTC } from '../../lab/index.js';
import { SLOWDOWN } from '../../lab/wait.js';
import { describeEachTc } from '../control/kernel/rig.js';
import { expectFreed, programsHeldBy, runReleased, TEST_TIMEOUT_MS } from './released.js';
import { type Span, type Traffic, useReleases } from './released.js';

/** How long the swap of a lane's programs may take, during which its packets can go uncorrected. */
const SWAP_MS = 500 * SLOWDOWN;

useReleases();

/** Only probes that met the swap, a moment of the new daemon's start, may have missed out. */
function expectCorrectedButForSwap(traffic: Traffic, start: Span): void {
  for (const [{ name }, probes] of traffic.probes) {
    // An interleaved exchange rests on the one before it, so it feels the swap one probe later.
    const missed = probes.flatMap((probe, at) =>
      probe.outcome === 'corrected' ? [] : [{ ...probe, sinceMs: probes[at - 1]?.startMs ?? 0 }],
    );
    const isOutside = (it) => it.endMs < start.startMs || it.sinceMs > start.endMs;
    const [outside, inside] = [missed.filter(isOutside), missed.filter((it) => !isOutside(it))];
    // Without tcx the tracepoint notes a role's requests, and some kernels skip it now and then.
    const allowed = name.startsWith('roles') && !prefersTcx() ? probes.length / 10 : 0;
    expect(outside.length, `${name}: ${JSON.stringify(outside)}`).toBeLessThanOrEqual(allowed);
    const gapMs = (inside.at(-1)?.sinceMs ?? 0) - (inside[0]?.endMs ?? 0);
    expect(gapMs, name).toBeLessThan(SWAP_MS);
  }
}

/** The queues and the tracepoint work with the new programs and their maps. */
function expectQueuesCounted(traffic: Traffic, sinceMs: number): void {
  for (const [{ name, minWaitNs }, probes] of traffic.probes) {
    if (minWaitNs === undefined) continue;
    const later = probes.filter(({ startMs }) => startMs > sinceMs);
    expect(median(later.map((it) => it.correctionNs)), name).toBeGreaterThan(minWaitNs);
  }
}

async function expectAllCounted(traffic: Traffic, daemon: Daemon): Promise<void> {
  for (const { countedAt: port, lowerPort } of traffic.probes.keys()) {
    const corrected = traffic.outcomesAt(port).filter((outcome) => outcome !== 'untouched');
    const below = lowerPort ? await daemon.packets(lowerPort) : 0;
    expect(below, 'counted below during the swap').toBeLessThanOrEqual(corrected.length / 10);
    expect((await daemon.packets(port)) + below, port).toBe(corrected.length);
  }
}

describeEachTc(() => {
  it.each(Object.keys(RELEASES))(
    "today's build takes over from %s under traffic, and detaches all",
    async (version) => {
      const { daemon, traffic, oldPrograms, expectNothingLeft } = await runReleased(version);
      await daemon.stop();
      await traffic.flowing();
      const portClsacts = () => daemon.ns.run('tc', 'qdisc').match(/clsact \S+ dev (?!ntptc)\S+/g);
      const clsactsBefore = portClsacts();

      daemon.ntptc = NTPTC;
      const startMs = performance.now();
      await daemon.start();
      const endMs = performance.now();
      await traffic.flowing();
      await expectFreed(
        'prog',
        oldPrograms.map(({ id }) => id),
      );
      await traffic.flowing();
      await traffic.stop();

      // Deleting one drops packets, though too few for the probes to be sure to meet it.
      expect(portClsacts() ?? []).toEqual(expect.arrayContaining(clsactsBefore ?? []));
      expectCorrectedButForSwap(traffic, { startMs, endMs });
      expectQueuesCounted(traffic, endMs);
      await expectAllCounted(traffic, daemon);

      const newPrograms = programsHeldBy(daemon);
      await daemon.stop();
      daemon.detach();
      await expectNothingLeft([...oldPrograms, ...newPrograms]);
    },
    TEST_TIMEOUT_MS,
  );
});
