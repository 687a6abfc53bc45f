import { afterAll, beforeAll, expect, it } from 'vitest';
import {
  Daemon,
  Lab,
  measureExchanges,
  NTPTC,
  routed,
  shapePort,
  startCrossTraffic,
} from '../../lab/index.js';
import { ACCURACY_NS } from '../support/accuracy.js';
import { eventually } from '../support/eventually.js';

const EXCHANGES = 40;
const lab = new Lab();
afterAll(() => lab.close());

let router, daemon;
const ntptc = (...args) => router.ns.run(process.execPath, NTPTC, ...args);

// Requests wait up to 50 ms in a tbf on wan0 itself. Responses leave by lan0, which has no qdisc.
beforeAll(async () => {
  const net = routed(lab);
  router = net.router;
  shapePort(router.wan);
  daemon = await Daemon.start(router.ns, { measureUncounted: true, ports: { lan0: {}, wan0: {} } });
  const traffic = await startCrossTraffic(net.client, net.server);
  await measureExchanges(net.client, net.server, { count: EXCHANGES, intervalMs: 7 });
  await traffic.stop();
});

it('/v1/stats has the wait as uncounted, not as residence, and on that port alone', async () => {
  const { lan0, wan0 } = (await daemon.get('/v1/stats')).json().ports;
  // Some kernels skip the tracepoint now and then.
  expect(wan0.uncounted.count).toBeGreaterThanOrEqual(0.9 * EXCHANGES);
  expect(wan0.uncounted.count).toBeLessThanOrEqual(EXCHANGES);
  expect(wan0.uncounted.p90Ns).toBeGreaterThan(5e6);
  expect(wan0.residence.p50Ns).toBeLessThan(ACCURACY_NS);
  expect(lan0.uncounted.p50Ns).toBeLessThan(ACCURACY_NS);
});

it('/metrics has it as a histogram', async () => {
  const { text } = await daemon.get('/metrics');
  const { count } = (await daemon.get('/v1/stats')).json().ports.wan0.uncounted;
  expect(text).toContain(`ntptc_uncounted_seconds_count{port="wan0"} ${count}\n`);
  const sum = /^ntptc_uncounted_seconds_sum\{port="wan0"\} (.*)/m.exec(text)![1];
  expect(Number(sum) / count).toBeGreaterThan(1e-3);
});

it('status shows it in the column UNCOUNTED', () => {
  expect(ntptc('status')).toMatch(
    /UNCOUNTED +HELD +IMBALANCE +EXCESS\n.*\nwan0 .* [\d.]+ ms +0 +- +-\n/,
  );
});

it('doctor warns of it with the fix, beside the daemon and after it', async () => {
  const doctor = () => ntptc('doctor', '--config', daemon.configFile, '--pin-dir', daemon.pinDir);
  const fault = 'Many timing packets wait over 10 ms in the qdisc of wan0';
  await eventually(() => ntptc('status')).toContain(`wan0: warning: ${fault}`);
  const warning = new RegExp(
    `^warning +uncounted wan0 +${fault}.*\\n +fix: give wan0 a queue`,
    'm',
  );
  const output = doctor();
  expect(output).toMatch(warning);
  expect(output).toMatch(/^ok +tracepoint/m);
  await daemon.stop();
  expect(doctor()).toMatch(warning);
});
