// The queue in the modem, with real TCP and a real chrony, on the lab's line.
import { expect, it, onTestFinished } from 'vitest';
import { acrossLine, Daemon, Lab, LOADS, NTPTC, TcpLoad, waitFor } from '../../lab/index.js';
import { startBothRoles, TimeService } from '../../lab/stock/index.js';
import { expectMedianWithin } from './support/uplink.js';

/** The queue puts a client 45 ms wrong. A busy machine leaves a few hundred microseconds. */
const BOUND_NS = 2e6;

async function start(kind: 'plain' | 'NTS', ...settings) {
  const lab = new Lab();
  onTestFinished(() => lab.close());
  const topology = await acrossLine(lab);
  const [service, daemon]: [TimeService, Daemon] = await Promise.all([
    TimeService.start(topology),
    startBothRoles(topology.router, ...settings),
  ]);
  return { topology, daemon, service, crowd: await service.crowd(kind, 8) };
}

it('behind a rate that is too high gets one judgement everywhere, which outlasts the load', async () => {
  const { topology, daemon, service, crowd } = await start('NTS', { rate: '190mbit' });
  const xleave = await service.crowd('xleave', 4);
  const wan = async () => (await daemon.get('/v1/ports/wan0')).json().state;
  const ntptc = async (...args) => {
    const run = topology.router.ns.spawn(process.execPath, NTPTC, ...args);
    return { status: await run.exited, output: run.output };
  };
  expect(await ntptc('status', '--check')).toMatchObject({
    status: 0,
    output: expect.stringMatching(/^Working/),
  });

  // Interleaved exchanges have a baseline of their own, and begin only with a client's third.
  await xleave.watch(3);
  const load = await TcpLoad.start(topology, 'up');
  await crowd.watch(2);
  const { clients } = (await daemon.get('/v1/clients')).json();
  await waitFor('the warning', async () => /xleave/.test((await wan()).warnings));
  load.close();

  const verdict =
    /Not working well: in the last hour, .* NTS clients and clients with xleave .* upload.* lower queue.rate of wan0/;
  const [status, doctor] = await Promise.all([
    ntptc('status', '--check'),
    ntptc('doctor', '--config', daemon.configFile, '--pin-dir', daemon.pinDir),
  ]);
  expect(status).toMatchObject({ status: 1, output: expect.stringMatching(verdict) });
  expect(status.output).toMatch(/queue.rate is 190 Mbit\/s: \d+% used now, and at most \d\d?% in/);
  expect(doctor.output).toMatch(new RegExp(`^warning +verdict +${verdict.source}`, 'm'));
  expect((await daemon.get('/v1/overview')).json().verdict.text).toMatch(verdict);
  expect(clients.find(({ kind }) => kind === 'nts').leftNs).toBeGreaterThan(5e6);
  expect((await daemon.get('/v1/stats')).json().ports.wan0.excess.p99Ns).toBeGreaterThan(20e6);
  expect(await daemon.metric('ntptc_excess_seconds_sum', { port: 'wan0' })).toBeGreaterThan(0.1);
  expect(await daemon.metric('ntptc_port_queue_beyond', { port: 'wan0' })).toBe(1);
  expect(await daemon.metric('ntptc_shaper_rate_bytes_per_second', { port: 'wan0' })).toBe(
    190e6 / 8,
  );
});

it('is taken out while both directions are full, with no rates given', async () => {
  const { topology, daemon, crowd } = await start('plain', undefined, true);
  await crowd.watch(3);

  await LOADS['TCP both ways'](topology, 30);
  const samples = await crowd.watch(3);

  expectMedianWithin(BOUND_NS, samples, 'plain chrony');
  const outcomes = (await daemon.get('/v1/stats')).json().ports.wan0.estimates;
  expect(outcomes.up + outcomes.down).toBeGreaterThan(samples.length / 2);
});
