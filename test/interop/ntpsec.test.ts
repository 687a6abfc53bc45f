import { expect, it } from 'vitest';
import { startRespond } from '../../lab/ntptc/hosts.js';
import { Ntpsec } from '../../lab/stock/index.js';
import { expectNoOffset } from '../support/accuracy.js';
import { twoHosts } from './support/network.js';
import { expectUncorrected } from './support/uncorrected.js';

it('ntptc probe says that NTPsec is silent until the field is left out', async () => {
  const { client, server } = twoHosts();
  await Ntpsec.server(server.ns);
  await expectUncorrected(client, server, /silent until the Correction Field was left out/);
});

it('NTPsec measures against ntptc respond', async () => {
  const { client, server } = twoHosts();
  await startRespond(server.ns);
  const addresses = [server.ipv4, server.ipv6];
  const ntpd = await Ntpsec.client(client.ns, addresses);

  // It asks each address only every two seconds.
  await ntpd.waitFor('seven responses', () => ntpd.measurements().length >= 7);

  expect(new Set(ntpd.measurements().map(({ address }) => address))).toEqual(new Set(addresses));
  expectNoOffset(ntpd.measurements());
});
