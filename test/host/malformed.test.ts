import fc from 'fast-check';
import { afterEach, beforeEach, expect, it } from 'vitest';
import { BroadcastClient, Endpoint, NtpClient, NtpServer } from '../../host/index.js';
import { Lab, routed, waitFor } from '../../lab/index.js';
import { openWire } from '../network/support/raw.js';
import { clientToServer, IP_VERSIONS } from '../network/support/rig.js';
import { ntp } from '../../lab/packets/ntp-packets.js';
import { frame } from '../../lab/packets/packets.js';
import { datagrams } from './ntp/arbitraries.js';

const lab = new Lab();
const address = '127.0.0.1';
const SAMPLES = fc.sample(datagrams, { seed: 1, numRuns: 1000 });
beforeEach(() => lab.namespace('host').stay());
afterEach(() => lab.close());

/** Sends every sample, and after each batch waits for proof that the host still works. */
async function feed(from, to, proof) {
  for (let start = 0; start < SAMPLES.length; start += 50) {
    for (const data of SAMPLES.slice(start, start + 50)) from.send(data, to);
    expect(await proof()).toBeTruthy();
  }
}

it.each(['stranger', 'peer'])('a server survives any datagram of a %s', async (role) => {
  const options = { localStratum: 1, passive: true, lateStamp: true, rateLimit: Infinity };
  const server = lab.own(new NtpServer({ address, ...options }));
  const sender = lab.own(new Endpoint({ address }));
  if (role === 'peer') server.addPeer(sender.local, 1);
  const client = lab.own(new NtpClient({ address, timeoutMs: 20_000 }));
  await feed(sender, server.local, () => client.query());
});

it.each(IP_VERSIONS)('a server survives a request without a source port over %s', async (ip) => {
  const net = routed(lab);
  const options = { address: net.server[ip], localStratum: 1 };
  lab.own(net.server.ns.enter(() => new NtpServer(options)));
  const answerPorts = [];
  const endpoint = lab.own(net.client.ns.enter(() => new Endpoint({ address: net.client[ip] })));
  endpoint.listen(({ to }) => answerPorts.push(to.port));

  const wire = openWire(net.client);
  for (const sourcePort of [0, endpoint.local.port]) {
    wire.send(frame(ntp(), { ...clientToServer(net, ip), sourcePort }));
  }

  await waitFor('the answer to the second request', () => answerPorts.length > 0);
  expect(answerPorts).toEqual([endpoint.local.port]);
});

it('a client ends every exchange, whatever comes back with its nonce', async () => {
  const server = lab.own(new Endpoint({ address, port: 123 }));
  const replies = [...SAMPLES];
  server.listen((request) => {
    const proper = Buffer.alloc(48, 0x24);
    for (const data of [...replies.splice(0, 4), proper].map((data) => Buffer.from(data))) {
      if (data.length > 32) request.data.copy(data, 24, 40, 48);
      server.reply(request, data);
    }
  });
  const client = lab.own(new NtpClient({ address, timeoutMs: 20_000 }));
  const kinds = new Set();
  while (replies.length > 0) kinds.add((await client.exchange()).kind);
  expect(kinds).toEqual(new Set(['sample', 'unsynchronized']));
});

it('a broadcast client survives any datagram', async () => {
  let heard = 0;
  lab.own(new BroadcastClient({ address, server: address, onOutcome: () => heard++ }));
  const [to, sender] = [{ address, port: 123 }, lab.own(new Endpoint({ address }))];
  await feed(sender, to, () => {
    const before = heard;
    sender.send(Buffer.alloc(48, heard).fill(0x25, 0, 1), to);
    return waitFor('a broadcast', () => heard > before);
  });
});
