// The queue in the modem, with real TCP and a real chrony, and no shaper unless said.
import { expect, it, onTestFinished } from 'vitest';
import { behindModem, Daemon, Lab, TcpLoad, waitFor } from '../../lab/index.js';
import { startBothRoles, TimeService, UPLINK_QUEUE, UPLINK_RATES } from '../../lab/stock/index.js';
import { expectMedianWithin } from './support/uplink.js';

/** The queue puts a client 45 ms wrong. A busy machine leaves a few hundred microseconds. */
const BOUND_NS = 2e6;

async function start(kind: 'plain' | 'NTS', ...settings) {
  const lab = new Lab();
  onTestFinished(() => lab.close());
  const topology = behindModem(lab);
  const [service, daemon]: [TimeService, Daemon] = await Promise.all([
    TimeService.start(topology),
    startBothRoles(topology.router, ...settings),
  ]);
  return { topology, daemon, crowd: await service.crowd(kind, 8) };
}

it('is shown, and warned of, with only NTS clients and no key set', async () => {
  const { topology, daemon } = await start('NTS');
  const wan = async () => (await daemon.get('/v1/ports/wan0')).json().state;
  expect((await wan()).warnings).toEqual([]);

  await TcpLoad.start(topology, 'up');
  await waitFor('the warning', async () => (await wan()).queuesBeyond, 30_000);

  expect((await wan()).warnings.join()).toMatch(/upload is full.* ms ahead; give wan0 a queue/);
  expect((await daemon.get('/v1/stats')).json().ports.wan0.excess.p99Ns).toBeGreaterThan(20e6);
  expect(await daemon.metric('ntptc_excess_seconds_sum', { port: 'wan0' })).toBeGreaterThan(0.1);
  expect(await daemon.metric('ntptc_port_queue_beyond', { port: 'wan0' })).toBe(1);
});

it.each([
  ['upload', 'up', undefined],
  ['download, beside a shaped upload', 'down', UPLINK_QUEUE],
] as const)('is taken out of a full %s', async (_, direction, queue) => {
  const { topology, daemon, crowd } = await start('plain', queue, UPLINK_RATES);
  await crowd.watch(1);

  await TcpLoad.start(topology, direction);
  const samples = await crowd.watch(3);

  expectMedianWithin(BOUND_NS, samples, 'plain chrony');
  expect(await daemon.metric('ntptc_estimates_total', { outcome: direction })).toBeGreaterThan(
    samples.length / 2,
  );
});
