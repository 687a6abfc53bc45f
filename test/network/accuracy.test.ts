import { describe, it } from 'vitest';
import { natted } from '../../lab/index.js';
import { expectAccurate, sampleMany } from '../support/accuracy.js';
import { BOTH_ROLES, expectExchangesAccurate, Hosts, withSettings } from './support/exchange.js';
import { queuedTrip, slowQueue } from './support/queue.js';
import { likeWires, useRig } from './support/rig.js';
import { stations } from './support/station.js';

const rig = useRig((lab) => {
  const topology = likeWires(natted(lab));
  const { lan, wan } = topology.router;
  return {
    ...topology,
    queues: { lan0: { queue: slowQueue(lan) }, wan0: { queue: slowQueue(wan) } },
  };
});

describe.each(['tc', 'xdp'])('after a wait in a queue, in mode %s', (mode) => {
  it('the Correction Field matches the true delay', async () => {
    await rig.clock.configure(withSettings(rig.queues, { mode }));
    const [from, to] = stations(rig.client, rig.server);

    const trips = await sampleMany(() => queuedTrip(from, to));

    expectAccurate(trips.map(({ delayNs, correctionNs }) => delayNs - correctionNs));
  });

  it.each(['out', 'back'] as const)(
    "a stock client's timestamps match the true delays, with the wait on the way %s",
    async (slow) => {
      await rig.clock.configure(withSettings(BOTH_ROLES, { mode }, rig.queues));
      const hosts = new Hosts(rig);

      expectExchangesAccurate(await sampleMany(() => hosts.queuedExchange(slow)));
    },
  );
});
