import { expect, it } from 'vitest';
import type { HostKind } from '../../lab/stock/index.js';
import { SAMPLES } from '../support/accuracy.js';
import { expectMedianWithin, startUplink } from './support/uplink.js';
import { INGRESS_IFB, INGRESS_RATE, OPERATOR_FIFO, OWN_SHAPER } from './support/uplink.js';

const KINDS: HostKind[] = [
  'plain',
  'xleave',
  'NTS',
  'NTS xleave',
  'key',
  'F323',
  'router',
  'router NTS',
];
const CLIENTS = 7;
const SECONDS = 4;

it.for([
  ['an upload through queue.rate', OWN_SHAPER],
  ["an upload through the operator's FIFO", OPERATOR_FIFO],
  ['a download through queue.ingressRate', INGRESS_RATE],
  ['a download through an ingress IFB', INGRESS_IFB],
] as const)('no kind of chrony client sees the queue of %s', async ([, uplink], test) => {
  const { service, saturated } = await startUplink(uplink, test);
  const crowds = await Promise.all(KINDS.map((kind) => service.crowd(kind, CLIENTS)));
  const watched = await saturated(() => Promise.all(crowds.map((crowd) => crowd.watch(SECONDS))));

  KINDS.forEach((kind, index) => {
    const all = watched[index]!;
    const forged = all.filter(({ authentic }) => !authentic);
    expect.soft(forged, `${kind}: responses that failed authentication`).toEqual([]);
    // After a lost packet an interleaved client gets one response in basic mode.
    const samples = all.filter((it) => it.valid && it.interleaved === kind.includes('xleave'));
    expect.soft(samples.length, `${kind}: samples`).toBeGreaterThanOrEqual(SAMPLES);
    expectMedianWithin(uplink.boundNs, samples, kind);
  });
});

const REDIRECT = `table ip lab {
  chain prerouting {
    type nat hook prerouting priority dstnat
    iifname "lan0" udp dport 123 redirect
  }
}\n`;
/** Sixteen polls a second, so that the router's clock rests on many samples within the test. */
const FAST_POLL_LOG2 = -4;

it.for([
  ['an upload through queue.rate', 'router NTS', OWN_SHAPER],
  ['a download through an ingress IFB', 'router', INGRESS_IFB],
] as const)(
  "a router that is the LAN's server gives true time during %s, also to redirected clients",
  async ([, kind, uplink], test) => {
    const { router, service, saturated } = await startUplink(uplink, test);
    router.ns.run('nft', REDIRECT);
    const [direct, redirected] = await saturated(async () => {
      await service.startLanServer(kind, FAST_POLL_LOG2);
      const crowds = [service.crowd('via router', CLIENTS), service.crowd('plain', CLIENTS)];
      return Promise.all(crowds.map(async (crowd) => (await crowd).watch(SECONDS - 1)));
    });

    for (const [what, samples] of Object.entries({ direct: direct!, redirected: redirected! })) {
      expect(samples.length).toBeGreaterThanOrEqual(SAMPLES);
      // The server is at stratum 1, so it was the router that answered.
      for (const sample of samples) expect(sample).toMatchObject({ valid: true, stratum: 2 });
      expectMedianWithin(uplink.boundNs, samples, what);
    }
  },
);
