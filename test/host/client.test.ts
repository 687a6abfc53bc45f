import { afterEach, expect, it } from 'vitest';
import { NtpClient } from '../../host/client.js';
import { BLANK_PACKET, decodePacket, encodePacket } from '../../host/ntp/packet.js';
import { NtpServer } from '../../host/server.js';
import { Endpoint } from '../../host/udp/endpoint.js';
import { Lab, measureExchanges, routed } from '../../lab/index.js';
import { expectAccurate } from '../support/accuracy.js';

const lab = new Lab();
afterEach(() => lab.close());
const address = '127.0.0.1';

it.each(['ipv4', 'ipv6'] as const)(
  'finds no offset from its own clock over %s',
  async (ipVersion) => {
    const { client, server } = routed(lab);
    const samples = await measureExchanges(client, server, { count: 30, intervalMs: 5, ipVersion });
    expect(samples).toHaveLength(30);
    expectAccurate(samples.map(({ offsetNs }) => Number(offsetNs)));
  },
);

it('is answered by a server that has just been sent rubbish', async () => {
  lab.namespace('host').stay();
  const server = lab.own(new NtpServer({ address, localStratum: 1 }));
  const stranger = lab.own(new Endpoint({ address }));
  for (const size of [0, 47, 49, 65_000]) stranger.send(Buffer.alloc(size, 0x23), server.local);
  expect(await lab.own(new NtpClient({ address })).query()).toBeDefined();
});

it.each([
  ['accepts a proper response', {}, false, true],
  ['ignores a response to another request', { originTimestamp: 1n }, false, false],
  ['ignores a response from another port', {}, true, false],
  ["takes no time from a kiss-o'-death", { stratum: 0 }, false, false],
  ['takes no time without a receive timestamp', { receiveTimestamp: 0n }, false, false],
])('%s', async (_, change, fromElsewhere, accepted) => {
  lab.namespace('host').stay();
  const [server, other] = [123, 124].map((port) => lab.own(new Endpoint({ address, port })));
  server.listen(({ data, from }) => {
    const originTimestamp = decodePacket(data)!.transmitTimestamp;
    const response = {
      ...BLANK_PACKET,
      mode: 4,
      stratum: 1,
      receiveTimestamp: 1n,
      transmitTimestamp: 1n,
    };
    const reply = encodePacket({ ...response, originTimestamp, ...change });
    (fromElsewhere ? other : server).send(reply, from);
  });
  const client = lab.own(new NtpClient({ address, timeoutMs: accepted ? 10_000 : 200 }));
  expect((await client.query()) !== undefined).toBe(accepted);
});
