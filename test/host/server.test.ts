import { afterEach, expect, it } from 'vitest';
import { BroadcastClient, NtpClient, NtpServer } from '../../host/index.js';
import { bridged, Daemon, Lab, routed, waitFor } from '../../lab/index.js';
import { IP_VERSIONS, likeWires } from '../network/support/rig.js';

const lab = new Lab();
afterEach(() => lab.close());
const ports = { lan0: { id: 7 }, wan0: { id: 11 } };

function start(Kind, host, options) {
  const samples = [];
  const onOutcome = (outcome) => outcome.sample?.corrected && samples.push(outcome.sample);
  const ntp = host.ns.enter(() => new Kind({ localStratum: 1, onOutcome, ...options }));
  return { ntp: lab.own(ntp), sample: () => waitFor('a corrected sample', () => samples[2]) };
}

it('peers measure each other through a clock, both active or one passive', async () => {
  const { client, server, router } = likeWires(routed(lab));
  await Daemon.start(router.ns, { ports });
  for (const ip of IP_VERSIONS) {
    for (const passive of [true, false]) {
      const a = start(NtpServer, client, { address: client[ip] });
      const b = start(NtpServer, server, { address: server[ip], passive });
      a.ntp.addPeer(b.ntp.local, 10);
      if (!passive) b.ntp.addPeer(a.ntp.local, 15);
      for (const sample of [await a.sample(), await b.sample()]) {
        expect(sample).toMatchObject({ originId: 18, pathId: 18 });
        expect(sample.originCorrectionNs * sample.delayCorrectionNs).toBeGreaterThan(0n);
        expect(sample.delayNs).toBeLessThan(sample.rawDelayNs);
      }
      for (const { ntp } of [a, b]) ntp.close();
    }
  }
});

it('a listener corrects broadcasts and multicasts that crossed a clock', async () => {
  const { client, server, router } = likeWires(bridged(lab));
  await Daemon.start(router.ns, { ports });
  for (const [address, to, group] of [
    ['0.0.0.0', '198.18.0.255', undefined],
    ['0.0.0.0', '224.0.1.1', '224.0.1.1'],
    ['::', 'ff05::101', 'ff05::101'],
  ]) {
    const listener = start(BroadcastClient, client, { address, group, interface: 'eth0' });
    const { ntp } = start(NtpServer, server, { address, multicastInterface: 'eth0' });
    ntp.addBroadcast({ address: to, port: 123 }, 10);
    const sample = await listener.sample();
    expect(sample).toMatchObject({ originCorrectionNs: 0n, originId: 0, pathId: 18 });
    expect(sample.offsetNs).toBeGreaterThan(sample.rawOffsetNs);
    for (const host of [ntp, listener.ntp]) host.close();
  }
});

it('answers from the address that was asked', async () => {
  lab.namespace('host').stay();
  lab.own(new NtpServer({ address: '0.0.0.0', localStratum: 1 }));
  const client = lab.own(new NtpClient({ address: '127.0.0.9', timeoutMs: 20_000 }));
  expect(await client.exchange()).toMatchObject({ from: { address: '127.0.0.9' } });
});
