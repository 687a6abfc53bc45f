import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { startRespond } from '../../lab/ntptc/hosts.js';
import { natted, routed, series, startCrossTraffic, type Host } from '../../lab/index.js';
import { Chronyd, Ntpsec, type ChronyMeasurement } from '../../lab/stock/index.js';
import { expectNoOffset } from '../support/accuracy.js';
import { BOTH_ROLES, expectQueued, network, startRouter } from './support/roles.js';

const EXCHANGES = 24;
/** chronyd asks again 63 ms after a response, which with bursts of this length is inside one. */
const QUEUE_MS = 40;
const XLEAVE = { options: ['xleave'] };

/** Each client's next exchanges, side by side, while the way between two hosts is congested. */
async function underLoad(from: Host, to: Host, starting: Promise<Chronyd>[]) {
  const clients = await Promise.all(starting);
  const traffic = await startCrossTraffic(from, to, { queueMs: QUEUE_MS });
  const samples = await Promise.all(clients.map((client) => client.nextMeasurements(EXCHANGES)));
  await traffic.stop();
  return samples;
}

/** chronyd's first six tests include those of the origin timestamp and of authentication. */
function expectValid(samples: ChronyMeasurement[]) {
  expect(samples.filter(({ tests }) => !tests.startsWith('111 111'))).toEqual([]);
}

function expectCorrected(samples: ChronyMeasurement[]) {
  expectValid(samples);
  expectNoOffset(samples);
}

/** Runs basic and interleaved clients over IPv4 and IPv6, by default while requests queue. */
async function expectKeepsTime(client: Host, server: Host, from = client, to = server) {
  const clients = [XLEAVE, {}].flatMap((mode) =>
    [server.ipv4, server.ipv6].map((address) => Chronyd.observer(client.ns, address, mode)),
  );
  const results = await underLoad(from, to, clients);

  results.forEach(expectCorrected);
  for (const samples of results.slice(0, 2)) {
    const interleaved = samples.filter((sample) => sample.interleaved);
    expect(interleaved.length).toBeGreaterThan(EXCHANGES / 2);
    // Another packet's delay would put most of these off by milliseconds.
    expectCorrected(interleaved);
  }
}

describe('stock chrony against stock chrony, through a router with both roles', () => {
  it.for([
    ['requests', 'wan0'],
    ['responses', 'lan0'],
  ] as const)('keeps time in basic and interleaved mode while %s queue', async ([, port], test) => {
    const { client, server, router } = network(routed, test);
    const [daemon] = await Promise.all([
      startRouter(router, BOTH_ROLES),
      Chronyd.server(server.ns),
    ]);
    const [from, to] = port === 'wan0' ? [client, server] : [server, client];

    await expectKeepsTime(client, server, from, to);
    await expectQueued(daemon, port);
  });

  it('holds responses with a symmetric key or NTS, and changes none', async (test) => {
    const { client, server, router } = network(routed, test);
    const [keys, key, certificate] = ['keys', 'key.pem', 'certificate.pem'].map(
      (name) => `${router.ns.lab.dir}/${name}`,
    ) as [string, string, string];
    writeFileSync(keys, `1 SHA1 HEX:${'a5'.repeat(20)}\n2 SHA256 HEX:${'5a'.repeat(32)}\n`);
    server.ns.run(
      ...(['openssl', 'req', '-x509', '-newkey', 'ed25519', '-nodes', '-subj', '/CN=lab'] as const),
      ...['-addext', `subjectAltName=IP:${server.ipv4}`, '-keyout', key, '-out', certificate],
    );
    const secrets = [`keyfile ${keys}`, `ntsserverkey ${key}`, `ntsservercert ${certificate}`];
    const [daemon] = await Promise.all([
      startRouter(router, BOTH_ROLES),
      Chronyd.server(server.ns, secrets),
    ]);
    const config = [`keyfile ${keys}`, `ntstrustedcerts ${certificate}`];
    const results = await underLoad(
      client,
      server,
      // With a digest as long as that of key 2, chronyd speaks NTPv3.
      ['key 1', 'key 2', 'nts'].map((option) =>
        Chronyd.observer(client.ns, server.ipv4, { options: [option], config }),
      ),
    );

    results.forEach(expectCorrected);
    expect(await daemon.packets('wan0', 'authenticated')).toBeGreaterThan(3 * EXCHANGES);
    expect(await daemon.packets('lan0', 'held')).toBeGreaterThan(2 * EXCHANGES);
    for (const port of ['lan0', 'wan0']) expect(await daemon.packets(port)).toBe(0);
  });

  it('carries NTP over PTP, and corrects it as PTP', async (test) => {
    const { client, server, router } = network(routed, test);
    const config = ['ptpport 319'];
    const [daemon] = await Promise.all([
      startRouter(router, BOTH_ROLES, { protocols: { ptp: true } }),
      Chronyd.server(server.ns, config),
    ]);
    const results = await underLoad(client, server, [
      Chronyd.observer(client.ns, server.ipv4, { options: ['port 319'], config }),
    ]);

    results.forEach(expectValid);
    for (const port of ['lan0', 'wan0']) {
      const labels = { port, protocol: 'ptp', result: 'corrected' };
      expect(await daemon.metric('ntptc_packets_total', labels)).toBeGreaterThan(EXCHANGES);
    }
    await expectQueued(daemon, 'wan0');
  });

  it('keeps time behind NAT', async (test) => {
    const { client, server, router } = network(natted, test);
    const [daemon] = await Promise.all([
      startRouter(router, BOTH_ROLES),
      Chronyd.server(server.ns),
    ]);

    await expectKeepsTime(client, server);
    await expectQueued(daemon, 'wan0');
  });
});

describe('stock chrony keeps time', () => {
  it('over a chain with a role at each end and the queue in between', async (test) => {
    const { client, server, routers } = network((lab) => series(lab, 3), test);
    const awareServers = [server.ipv4, server.ipv6];
    const [, transit] = await Promise.all([
      startRouter(routers[0]!, ['clients', 'transit'], { awareServers }),
      startRouter(routers[1]!, ['transit', 'transit']),
      startRouter(routers[2]!, ['transit', 'servers']),
      Chronyd.server(server.ns),
    ]);
    routers[0]!.ns.tc('qdisc delete dev ifb-wan0 root');

    await expectKeepsTime(client, server);
    await expectQueued(transit, 'wan0');
  });

  it.for([
    ['NTPsec, which would drop the field', 'servers', Ntpsec.server],
    ['ntptc respond, named in awareServers', 'transit', startRespond],
  ] as const)('against %s', async ([, wanRole, startServer], test) => {
    const { client, server, router } = network(routed, test);
    const addresses = [server.ipv4, server.ipv6];
    const awareServers = wanRole === 'transit' ? addresses : [];
    const [daemon] = await Promise.all([
      startRouter(router, ['clients', wanRole], { awareServers }),
      startServer(server.ns),
    ]);
    const clients = addresses.map((address) => Chronyd.observer(client.ns, address));

    (await underLoad(client, server, clients)).forEach(expectCorrected);
    await expectQueued(daemon, 'wan0');
  });
});
