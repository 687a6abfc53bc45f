import { expect, it } from 'vitest';
import { startRespond } from '../../lab/hosts.js';
import { Ntpsec } from '../../lab/stock/index.js';
import { TOLERANCE_NS, twoHosts } from './support/network.js';
import { expectUncorrected } from './support/uncorrected.js';

it('ntptc probe says that NTPsec is silent until the field is left out', async () => {
  const { client, server } = twoHosts();
  await Ntpsec.server(server.ns);
  await expectUncorrected(client, server, /silent until the Correction Field was left out/);
});

it('NTPsec measures against ntptc respond', async () => {
  const { client, server } = twoHosts();
  await startRespond(server.ns);
  const ntpd = await Ntpsec.client(client.ns, server.ipv4);

  const { address } = await ntpd.waitFor('an offset near zero', () =>
    ntpd.measurements().find(({ offsetNs }) => Math.abs(offsetNs) < TOLERANCE_NS),
  );
  expect(address).toBe(server.ipv4);
});
