// At one poll a second behind a deep queue, chrony pairs each response with its next request.
import { expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { Endpoint } from '../../host/udp/endpoint.js';
import { Daemon, NTPTC, routed, type Topology } from '../../lab/index.js';
import { Chronyd, type ChronyMeasurement } from '../../lab/stock/index.js';
import { BALLAST, slowPort } from '../network/support/queue.js';
import { expectNoOffset } from '../support/accuracy.js';
import { network } from './support/roles.js';

const EXCHANGES = 16;
const MS = 1e6;
/** The time that one packet of ballast takes at the slow port. */
const BALLAST_MS = 8.34;
const DEPTHS_MS = [100, 260, 140, 300, 180, 120, 220];
const DEPTH_LASTS_MS = 730;

/** Keeps from 100 to 300 ms in the queue towards the server. Returns what stops it. */
function varyQueue({ client, server }: Topology): () => void {
  const [source, sink] = [client, server].map(({ ns, ipv4 }) =>
    ns.lab.own(ns.enter(() => new Endpoint({ address: ipv4 }))),
  ) as [Endpoint, Endpoint];
  let queued = 0;
  let isRunning = true;
  const fill = (): void => {
    const depthMs = DEPTHS_MS[Math.floor(performance.now() / DEPTH_LASTS_MS) % DEPTHS_MS.length]!;
    for (; isRunning && queued * BALLAST_MS < depthMs; queued++) source.send(BALLAST, sink.local);
  };
  sink.listen(() => {
    queued--;
    fill();
  });
  fill();
  return () => (isRunning = false);
}

const medianErrorNs = (samples: ChronyMeasurement[]): number =>
  median(samples.map(({ offsetNs }) => Math.abs(offsetNs)));

it('behind a varying queue, xleave is right; with NTS it gains, and is listed as inexact', async (test) => {
  const topology = network(routed, test);
  const { client, server, router } = topology;
  const [key, certificate] = ['key', 'certificate'].map((it) => `${router.ns.lab.dir}/${it}.pem`);
  server.ns.run(
    ...(['openssl', 'req', '-x509', '-newkey', 'ed25519', '-nodes', '-subj', '/CN=lab'] as const),
    ...['-addext', `subjectAltName=IP:${server.ipv4}`, '-keyout', key!, '-out', certificate!],
  );
  slowPort(router.wan);
  const [daemon] = await Promise.all([
    Daemon.start(router.ns, { ports: { lan0: { role: 'clients' }, wan0: { role: 'servers' } } }),
    Chronyd.server(server.ns, [`ntsserverkey ${key}`, `ntsservercert ${certificate}`]),
  ]);
  const config = [`ntstrustedcerts ${certificate}`];
  const clients = await Promise.all(
    [['xleave'], ['xleave', 'nts']].map((options) =>
      Chronyd.observer(client.ns, server.ipv4, { pollLog2: 0, options, config }),
    ),
  );

  const stop = varyQueue(topology);
  const [plain = [], nts = []] = await Promise.all(
    clients.map((it) => it.nextMeasurements(EXCHANGES)),
  );
  const table = router.ns.run(process.execPath, NTPTC, 'clients');
  stop();

  for (const samples of [plain, nts])
    expect(samples.filter(({ interleaved }) => interleaved).length).toBeGreaterThan(EXCHANGES / 2);
  expectNoOffset(plain);
  // Without ntptc, every sample is ahead by half the queue: by 50 to 150 ms.
  expect(medianErrorNs(nts)).toBeLessThan(80 * MS);
  expect(Math.abs(nts.reduce((sum, it) => sum + it.offsetNs, 0)) / EXCHANGES).toBeLessThan(20 * MS);
  expect(table).toMatch(/ nts +held_inexact [^]*^held_inexact: .*xleave/m);
  expect(await daemon.packets('lan0', 'held')).toBeGreaterThan(EXCHANGES / 2);
}, 120_000);
