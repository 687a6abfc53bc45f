import { expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { runProbe } from '../../lab/hosts.js';
import { routed } from '../../lab/index.js';
import { Chronyd, Ntpsec, Timesyncd } from '../../lab/stock/index.js';
import { TOLERANCE_NS } from './support/network.js';
import { BOTH_ROLES, CORRECTED_NS, expectQueued, holdQueue } from './support/roles.js';
import { medianErrorNs, network, startRouter } from './support/roles.js';

it('NTPsec and systemd-timesyncd do not see a standing queue', async (test) => {
  const topology = network(routed, test);
  const { client, server, router } = topology;
  const [daemon] = await Promise.all([startRouter(router, BOTH_ROLES), Chronyd.server(server.ns)]);
  holdQueue(topology);
  // They read the clock in user space, so any one exchange may be spoilt by the scheduler.
  const clients = await Promise.all([
    Ntpsec.client(client.ns, server.ipv4),
    ...[1, 2, 3].map(() => Timesyncd.client(client.ns, server.ipv4)),
  ]);
  const [ntpsec, ...timesyncd] = await Promise.all(
    clients.map((stock, index) =>
      stock.waitFor('responses', () => {
        const samples = stock.measurements();
        return samples.length >= (index === 0 ? 3 : 1) && samples;
      }),
    ),
  );

  expect(medianErrorNs(ntpsec!)).toBeLessThan(TOLERANCE_NS);
  expect(medianErrorNs(timesyncd.flat())).toBeLessThan(TOLERANCE_NS);
  expect(await daemon.packets('lan0')).toBeGreaterThanOrEqual(6);
  await expectQueued(daemon, 'wan0');
});

it.for([
  ['chronyd', Chronyd.server],
  ['NTPsec', Ntpsec.server],
] as const)(
  'ntptc probe gets corrections from %s through a servers port',
  async ([, startServer], test) => {
    const topology = network(routed, test);
    const { client, server, router } = topology;
    await Promise.all([startRouter(router, ['transit', 'servers']), startServer(server.ns)]);
    holdQueue(topology);
    const pace = ['--count', '9', '--interval', '50ms'];
    const runs = [server.ipv4, server.ipv6].map((address) => runProbe(client.ns, address, ...pace));

    for (const { exchanges } of await Promise.all(runs)) {
      expect(exchanges.map(({ corrected }) => corrected)).toEqual(Array(9).fill(true));
      expect(median(exchanges.map(({ rawOffsetNs }) => rawOffsetNs))).toBeGreaterThan(TOLERANCE_NS);
      expect(medianErrorNs(exchanges)).toBeLessThan(CORRECTED_NS);
    }
  },
);
