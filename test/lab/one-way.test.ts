import { afterEach, expect, it } from 'vitest';
import { quantile } from '../../host/statistics.js';
import { Lab, measureOneWay, routed, shapePort, startCrossTraffic } from '../../lab/index.js';
import { expectAccurate } from '../support/accuracy.js';

const lab = new Lab();
afterEach(() => lab.close());

it('finds next to no delay on an idle path', async () => {
  const { client, server } = routed(lab);
  const { samples } = await measureOneWay(client, server, { count: 50 });
  expectAccurate(samples.map(({ errorNs }) => errorNs));
});

it('sees the queue that cross traffic builds, and loses nothing in it', async () => {
  const { client, server, router } = routed(lab);
  shapePort(router.wan);
  await startCrossTraffic(client, server);
  const { samples, lost, checksumErrors } = await measureOneWay(client, server, { count: 200 });
  expect([samples.length, lost, checksumErrors]).toEqual([200, 0, 0]);
  const errorsNs = samples.map(({ errorNs }) => errorNs);
  expect(quantile(errorsNs, 0.9)).toBeGreaterThan(30e6);
});

it.each(['ipv4', 'ipv6'] as const)(
  'notices a router that damages %s packets',
  async (ipVersion) => {
    const { client, server, router } = routed(lab);
    const chain = 'type filter hook forward priority 0; udp dport 123 @th,96,16 set 0x1234';
    router.ns.run('nft', `table inet test { chain damage { ${chain}; }; }`);
    const result = await measureOneWay(client, server, { count: 5, ipVersion });
    expect(result).toEqual({ samples: [], lost: 5, checksumErrors: 5 });
  },
);
