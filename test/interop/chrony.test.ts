import { describe, expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { runProbe, startProbe, startRespond } from '../../lab/hosts.js';
import { Chronyd } from '../../lab/stock/index.js';
import { TOLERANCE_NS, twoHosts } from './support/network.js';
import { expectUncorrected } from './support/uncorrected.js';
import { startSkewedServer } from './support/skewed-server.js';

async function expectFollows(chronyd: Chronyd, address: string) {
  expect(await chronyd.selectedSource()).toMatchObject({ name: address, stratum: 1 });
  const passed = await chronyd.waitFor('responses that pass every test', () => {
    const good = chronyd.measurements().filter(({ tests }) => tests === '111 111 1111');
    return good.length >= 5 && good;
  });
  expect(median(passed.map(({ offsetNs }) => Math.abs(offsetNs)))).toBeLessThan(TOLERANCE_NS);
  expect(Math.abs(chronyd.correctionNs())).toBeLessThan(TOLERANCE_NS);
}

describe('chronyd takes time from ntptc respond', () => {
  it.each(['ipv4', 'ipv6'] as const)('as a client over %s', async (ip) => {
    const { client, server } = twoHosts();
    await startRespond(server.ns);
    await expectFollows(await Chronyd.client(client.ns, server[ip]), server[ip]);
  });

  it('as a symmetric peer', async () => {
    const { client, server } = twoHosts();
    await startRespond(server.ns);
    const chronyd = await Chronyd.client(client.ns, server.ipv4, { kind: 'peer' });
    await expectFollows(chronyd, server.ipv4);
  });
});

describe('ntptc probe', () => {
  it('says that chronyd ignores the field, and measures uncorrected', async () => {
    const { client, server } = twoHosts();
    await Chronyd.server(server.ns);
    await expectUncorrected(client, server, /ignores the Correction Field/);
  });

  it('feeds a SOCK reference clock the corrected offset, with the right sign', async () => {
    const { client, server } = twoHosts();
    const aheadNs = 300e6;
    // The raw offset is 20 ms too large.
    startSkewedServer(server, aheadNs, 40e6);
    const socket = `${client.ns.lab.dir}/refclock.sock`;
    const chronyd = await Chronyd.start(client.ns, [
      `refclock SOCK ${socket} refid TC poll -2 dpoll -4`,
    ]);
    startProbe(client.ns, server.ipv4, '--chrony-sock', socket, '--interval', '60ms');

    expect(await chronyd.selectedSource()).toMatchObject({ name: 'TC' });
    expect(Math.abs(chronyd.correctionNs() - aheadNs)).toBeLessThan(TOLERANCE_NS);
  });

  it('and chronyd agree on which way a server is off', async () => {
    const { client, server } = twoHosts();
    const aheadNs = 300e6;
    startSkewedServer(server, aheadNs, 0);
    const chronyd = await Chronyd.client(client.ns, server.ipv4, { options: ['noselect'] });
    const { exchanges } = await runProbe(
      client.ns,
      server.ipv4,
      '--count',
      '9',
      '--interval',
      '20ms',
    );
    await chronyd.waitFor('measurements', () => chronyd.measurements().length >= 5);

    for (const samples of [exchanges, chronyd.measurements()]) {
      const offsetNs = median(samples.map((sample) => sample.offsetNs));
      expect(Math.abs(offsetNs - aheadNs)).toBeLessThan(TOLERANCE_NS);
    }
  });
});
