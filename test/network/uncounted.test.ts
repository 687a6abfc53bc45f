import { describe, expect, it } from 'vitest';
import { natted, routed, waitFor } from '../../lab/index.js';
import {
  BOTH_ROLES,
  expectStockExchange,
  Hosts,
  ROLE_MODES,
  shiftsOf,
  withSettings,
} from './support/exchange.js';
import {
  expectMostCorrected,
  QUEUED_NS,
  queuedTrip,
  slowPort,
  slowQueue,
} from './support/queue.js';
import { IP_VERSIONS, likeWires, useRig } from './support/rig.js';
import { stations } from './support/station.js';

const total = (counts: readonly bigint[]) => Number(counts.reduce((sum, count) => sum + count));

/** Runs `action`, and says what a histogram of wan0 gained meanwhile. */
async function gain<T>(rig, name: 'residence' | 'uncounted', action: () => Promise<T>) {
  const before = rig.clock.stats('wan0')[name];
  const result = await action();
  const after = rig.clock.stats('wan0')[name];
  const packets = total(after.counts) - total(before.counts);
  return { result, packets, ns: Number(after.sumNs - before.sumNs) };
}

/** These follow single packets, and some kernels skip the tracepoint for one in a few hundred. */
const ONCE_MORE = { retry: 1 };

describe("with the operator's qdisc on the port", ONCE_MORE, () => {
  const rig = useRig((lab) => {
    const topology = likeWires(natted(lab));
    slowPort(topology.router.wan);
    return topology;
  });

  it('a transit port reports the wait as uncounted, once a corrected packet', async () => {
    await rig.clock.configure({ lan0: {}, wan0: {} });
    const [from, to] = stations(rig.client, rig.server);

    const { result, packets, ns } = await gain(rig, 'uncounted', () => queuedTrip(from, to));

    expect(ns).toBeGreaterThan((result.delayNs - result.correctionNs) / 2);
    expect(rig.clock.counted()['wan0 corrected']).toBe(packets);
  });

  it.each(ROLE_MODES)('a servers port in mode %s adds the wait to the correction', async (mode) => {
    await rig.clock.configure(withSettings(BOTH_ROLES, { mode }));

    for (const ip of IP_VERSIONS) {
      const hosts = new Hosts(rig, ip);
      const stay = await gain(rig, 'residence', () => hosts.queuedExchange('out'));
      expectStockExchange(stay.result, 'out');
      expect(stay.ns).toBeGreaterThan(QUEUED_NS / 2);
      expect((await gain(rig, 'uncounted', () => hosts.exchange())).packets).toBe(0);
    }
  });

  it("a wait over the port's limit leaves the client the server's own timestamps", async () => {
    await rig.clock.configure(withSettings(BOTH_ROLES, {}, { wan0: { maxCorrection: '10ms' } }));

    const [, back] = await new Hosts(rig).queuedExchange('out');

    expect(back.data).toEqual(back.sent);
  });

  it('measureUncounted switches that off and on', async () => {
    await rig.clock.configure(BOTH_ROLES, { measureUncounted: false });
    const hosts = new Hosts(rig);
    await waitFor('a correction without the wait', async () => {
      const [out, back] = await hosts.queuedExchange('out');
      return shiftsOf(back).receiveNs < out.delayNs / 2;
    });

    await rig.clock.configure(BOTH_ROLES);
    expectStockExchange(await hosts.queuedExchange('out'), 'out');
  });
});

describe('with a counted queue', ONCE_MORE, () => {
  const rig = useRig((lab) => {
    const topology = routed(lab);
    return { ...topology, queue: slowQueue(topology.router.wan) };
  });

  it('little is left uncounted', async () => {
    await rig.clock.configure({ lan0: {}, wan0: { queue: rig.queue } }, { measureUncounted: true });
    const [from, to] = stations(rig.client, rig.server);

    const { result, packets, ns } = await gain(rig, 'uncounted', () => queuedTrip(from, to));

    expectMostCorrected(result);
    expect(packets).toBeGreaterThan(0);
    expect(ns / packets).toBeLessThan(result.delayNs / 2);
  });
});
