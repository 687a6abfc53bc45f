import { expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { runProbe } from '../../lab/ntptc/hosts.js';
import { routed } from '../../lab/index.js';
import { Chronyd, Ntpsec, Timesyncd } from '../../lab/stock/index.js';
import { expectNoOffset, SAMPLES } from '../support/accuracy.js';
import { FIRST_RESPONSES, firstResponses } from './support/first-responses.js';
import { BOTH_ROLES, expectQueued, holdQueue, network, startRouter } from './support/roles.js';

/** NTPsec asks each address every two seconds. */
const NTPSEC_SAMPLES = 7;

it('NTPsec and systemd-timesyncd do not see a standing queue', async (test) => {
  const topology = network(routed, test);
  const { client, server, router } = topology;
  const [daemon] = await Promise.all([startRouter(router, BOTH_ROLES), Chronyd.server(server.ns)]);
  holdQueue(topology);
  // They read the clock in user space, so any one exchange may be spoilt by the scheduler.
  const ntpd = await Ntpsec.client(client.ns, [server.ipv4, server.ipv6]);
  const timesyncd = await firstResponses(() => Timesyncd.client(client.ns, server.ipv4));
  await ntpd.waitFor('responses', () => ntpd.measurements().length >= NTPSEC_SAMPLES);

  expectNoOffset(ntpd.measurements());
  // Its log rounds to the millisecond, so this shows no more than an error under 0.5 ms.
  expectNoOffset(timesyncd);
  expect(await daemon.packets('lan0')).toBeGreaterThanOrEqual(NTPSEC_SAMPLES + FIRST_RESPONSES);
  await expectQueued(daemon, 'wan0');
});

it('chrony gains from a server on another port, once ntpPorts names it', async (test) => {
  const topology = network(routed, test);
  const { client, server, router } = topology;
  const [daemon] = await Promise.all([
    startRouter(router, BOTH_ROLES, { ntpPorts: [123, 4123] }),
    Chronyd.server(server.ns, ['port 4123']),
  ]);
  const chronyd = await Chronyd.observer(client.ns, server.ipv4, { options: ['port 4123'] });
  holdQueue(topology);
  const start = chronyd.measurements().length + 2;
  await chronyd.waitFor('responses', () => chronyd.measurements().length >= start + SAMPLES);

  expectNoOffset(chronyd.measurements().slice(start));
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
    const pace = ['--count', String(SAMPLES), '--interval', '50ms'];
    const runs = [server.ipv4, server.ipv6].map((address) => runProbe(client.ns, address, ...pace));

    for (const { exchanges } of await Promise.all(runs)) {
      expect(exchanges.map(({ corrected }) => corrected)).toEqual(Array(SAMPLES).fill(true));
      expect(median(exchanges.map(({ rawOffsetNs }) => rawOffsetNs))).toBeGreaterThan(5e6);
      expectNoOffset(exchanges);
    }
  },
);
