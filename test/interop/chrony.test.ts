import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { runProbe, startProbe, startRespond } from '../../lab/ntptc/hosts.js';
import { Chronyd } from '../../lab/stock/index.js';
import { expectAccurate, expectNoOffset, sampleMany, SAMPLES } from '../support/accuracy.js';
import { twoHosts } from './support/network.js';
import { expectUncorrected } from './support/uncorrected.js';
import { startSkewedServer } from './support/skewed-server.js';

/** What chronyd makes of its samples, over several of its updates. */
function correctionsOf(chronyd: Chronyd): Promise<number[]> {
  return sampleMany(() => sleep(100).then(() => chronyd.correctionNs()));
}

async function expectFollows(chronyd: Chronyd, address: string) {
  expect(await chronyd.selectedSource()).toMatchObject({ name: address, stratum: 1 });
  const passed = await chronyd.waitFor('responses that pass every test', () => {
    const good = chronyd.measurements().filter(({ tests }) => tests === '111 111 1111');
    return good.length >= SAMPLES && good;
  });
  expectNoOffset(passed);
  expectAccurate(await correctionsOf(chronyd));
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
    expectAccurate((await correctionsOf(chronyd)).map((ns) => ns - aheadNs));
  });

  it('and chronyd agree on which way a server is off', async () => {
    const { client, server } = twoHosts();
    // chronyd logs four significant digits.
    const aheadNs = 30e6;
    startSkewedServer(server, aheadNs, 0);
    const chronyd = await Chronyd.client(client.ns, server.ipv4, { options: ['noselect'] });
    const { exchanges } = await runProbe(
      client.ns,
      server.ipv4,
      '--count',
      String(SAMPLES),
      '--interval',
      '20ms',
    );
    await chronyd.waitFor('measurements', () => chronyd.measurements().length >= SAMPLES);

    for (const samples of [exchanges, chronyd.measurements()]) {
      expectAccurate(samples.map(({ offsetNs }) => offsetNs - aheadNs));
    }
  });
});
