import { describe, expect, it } from 'vitest';
import { bulkTcp } from '../../lab/load/bulk-tcp.js';
import { routed } from '../../lab/index.js';
import { useRig } from './support/rig.js';
import { expectFirstButPaced } from './support/shaper.js';

describe("ntptc's own shaper", () => {
  const rig = useRig(routed);

  it('sends a timing packet first, once the wire is free', async () => {
    await rig.clock.configure({ lan0: {}, wan0: { queue: { rate: '500kbit' } } });

    await expectFirstButPaced(rig, 500e3);
  });

  it('segments GSO packets, so that nothing waits for a whole one', async () => {
    await rig.clock.configure({ lan0: {}, wan0: { queue: { rate: '5mbit' } } });
    const sent = () =>
      JSON.parse(rig.router.ns.run('ip', '-s', '-j', 'link', 'show', 'wan0'))[0].stats64.tx;
    const before = sent();

    bulkTcp(rig.client, rig.server)(200);

    const after = sent();
    const meanBytes = (after.bytes - before.bytes) / (after.packets - before.packets);
    expect(meanBytes).toBeGreaterThan(1000);
    expect(meanBytes).toBeLessThanOrEqual(1514);
  });
});
