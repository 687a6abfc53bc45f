import { describe, expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { natted, routed } from '../../lab/index.js';
import { expectAccurate, sampleMany, SAMPLES } from '../support/accuracy.js';
import {
  BOTH_ROLES,
  expectAsSent,
  expectExchangesAccurate,
  expectStockResponse,
  Hosts,
  ROLE_MODES,
  shiftsOf,
  withSettings,
} from './support/exchange.js';
import { QUEUED_NS, queuedTrip, slowPort, slowQueue } from './support/queue.js';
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

const queuedExchanges = (hosts: Hosts) => sampleMany(() => hosts.queuedExchange('out'));

/** Some kernels skip the tracepoint for one packet in a few hundred, so no test rests on one. */
function expectNearlyAll(count: number): void {
  expect(count).toBeGreaterThanOrEqual(SAMPLES - 2);
  expect(count).toBeLessThanOrEqual(SAMPLES);
}

describe("with the operator's qdisc on the port", () => {
  const rig = useRig((lab) => {
    const topology = likeWires(natted(lab));
    slowPort(topology.router.wan);
    return topology;
  });

  it('a transit port reports the wait as uncounted, once a corrected packet', async () => {
    await rig.clock.configure({ lan0: {}, wan0: {} });
    const [from, to] = stations(rig.client, rig.server);

    const gains = await sampleMany(() => gain(rig, 'uncounted', () => queuedTrip(from, to)));

    expectAccurate(gains.map(({ result, ns }) => result.delayNs - result.correctionNs - ns));
    expectNearlyAll(gains.filter(({ packets }) => packets === 1).length);
    expect(rig.clock.counted()['wan0 corrected']).toBe(SAMPLES);
  });

  it.each(ROLE_MODES)('a servers port in mode %s adds the wait to the correction', async (mode) => {
    await rig.clock.configure(withSettings(BOTH_ROLES, { mode }));

    for (const ip of IP_VERSIONS) {
      const hosts = new Hosts(rig, ip);
      const stays = await gain(rig, 'residence', () => queuedExchanges(hosts));
      for (const [out, back] of stays.result) {
        expectAsSent(out);
        expectStockResponse(back);
      }
      expectExchangesAccurate(stays.result);
      expect(stays.ns / SAMPLES).toBeGreaterThan(QUEUED_NS);
      expect((await gain(rig, 'uncounted', () => hosts.exchange())).packets).toBe(0);
    }
  });

  it("a wait over the port's limit leaves the client the server's own timestamps", async () => {
    await rig.clock.configure(withSettings(BOTH_ROLES, {}, { wan0: { maxCorrection: '10ms' } }));

    const exchanges = await queuedExchanges(new Hosts(rig));

    expectNearlyAll(exchanges.filter(([, back]) => back.data.equals(back.sent)).length);
  });

  it('measureUncounted switches that off and on', async () => {
    await rig.clock.configure(BOTH_ROLES, { measureUncounted: false });
    const hosts = new Hosts(rig);
    const shiftsNs = (await queuedExchanges(hosts)).map(([, back]) => shiftsOf(back).receiveNs);
    expect(median(shiftsNs)).toBeLessThan(QUEUED_NS / 2);

    await rig.clock.configure(BOTH_ROLES);
    expectExchangesAccurate(await queuedExchanges(hosts));
  });
});

describe('with a counted queue', () => {
  const rig = useRig((lab) => {
    const topology = routed(lab);
    return { ...topology, queue: slowQueue(topology.router.wan) };
  });

  it('little is left uncounted', async () => {
    await rig.clock.configure({ lan0: {}, wan0: { queue: rig.queue } }, { measureUncounted: true });
    const [from, to] = stations(rig.client, rig.server);

    const gains = await sampleMany(() => gain(rig, 'uncounted', () => queuedTrip(from, to)));

    expectNearlyAll(gains.filter(({ packets }) => packets === 1).length);
    expectAccurate(
      gains.map(({ ns }) => ns),
      'median uncounted time',
    );
  });
});
