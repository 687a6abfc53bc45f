import { afterEach, beforeEach, expect, it } from 'vitest';
import { buildRequest, encodePacket, Endpoint, NtpClient } from '../../host/index.js';
import { startProbe, startRespond } from '../../lab/ntptc/hosts.js';
import { Lab, NTPTC, waitFor, type Namespace } from '../../lab/index.js';
import { IF_UDP_LITE } from '../support/udp-lite.js';

const lab = new Lab();
let ns: Namespace;
beforeEach(() => (ns = lab.namespace('host')).stay());
afterEach(() => lab.close());

const client = (options) => lab.own(new NtpClient({ timeoutMs: 20_000, ...options }));

it('serves both families, limits each client on its own, and ends cleanly', async () => {
  const respond = await startRespond(ns, '--rate-limit', '0.01');
  const flood = client({ address: '127.0.0.1' });
  const outcomes = await Promise.all(Array.from({ length: 9 }, () => flood.exchange()));
  expect(outcomes.map(({ kind }) => kind)).toEqual([...Array(8).fill('sample'), 'kiss']);
  expect(await client({ address: '::1' }).exchange()).toMatchObject({ stratum: 1 });

  const second = ns.spawn(process.execPath, NTPTC, 'respond');
  expect(await second.exited).toBe(1);
  expect(second.output).toMatch(/^ntptc: cannot listen on 0.0.0.0:123: another program.*\n$/);
  expect(await respond.stop()).toBe(0);
});

it('answers over UDP-Lite with the marks it was given', IF_UDP_LITE, async () => {
  const args = '--listen [::1]:1230 --udp-lite --coverage 21 --dscp 46 --ttl 255 --min-ttl 200';
  await startRespond(ns, ...args.split(' '));
  const endpoint = lab.own(new Endpoint({ address: '::1', protocol: 'udp-lite' }));
  const responses = [];
  endpoint.listen((datagram) => responses.push(datagram));
  for (const ttl of [199, 200]) {
    endpoint.setTtl(ttl);
    endpoint.send(encodePacket(buildRequest(BigInt(ttl))), { address: '::1', port: 1230 });
  }
  const response = await waitFor('a response', () => responses[0]);
  expect(response).toMatchObject({ dscp: 46, ttl: 255 });
  expect([response.data.length, response.data.readBigUInt64BE(24)]).toEqual([48, 200n]);
});

it('reports its peers, and is heard by probe --listen', async () => {
  const listener = startProbe(ns, '--listen', '--port', '125', '--count', '2', '--json');
  const passive = await startRespond(ns, '--passive', '--json');
  const args = '--port 124 --peer 127.0.0.1:123 --broadcast 127.255.255.255:125 --interval 20ms';
  const active = await startRespond(ns, ...args.split(' '));
  await active.waitForOutput(/^PEER .* HOPS\n127.0.0.1:123 /m);
  await passive.waitForOutput(/^\{"offsetNs":.*"corrected":true/m);
  expect(await listener.exited).toBe(0);
  expect(listener.output.match(/^\{"offsetNs"/gm)).toHaveLength(2);
});
