import { afterAll, afterEach, beforeAll, expect, it, onTestFinished } from 'vitest';
import {
  Daemon,
  Lab,
  measureExchanges,
  routed,
  shapePort,
  startCrossTraffic,
} from '../../../lab/index.js';
import { BOTH_ROLES, Hosts, request, responseTo } from '../../network/support/exchange.js';
import { slowPort } from '../../network/support/queue.js';
import { likeWires } from '../../network/support/rig.js';
import { keepTimestampsOn } from '../../network/support/station.js';
import { sampleMany, SAMPLES } from '../../support/accuracy.js';
import { eventually } from '../../support/eventually.js';
import { mac } from '../../../lab/packets/ntp-packets.js';
import { launchIn, openPage } from './browser.js';

const PHONE = { viewport: { width: 360, height: 740 } };
const ODD_NAME = `<b>"x'&amp;`;
const lab = new Lab();
let net, daemon, browser;

const cell = (page, port, slot) =>
  page.locator('#ports tr', { hasText: port }).locator(`[data-slot=${slot}]`).textContent();

beforeAll(async () => {
  net = routed(lab);
  net.router.ns.run('ip', 'link', 'add', ODD_NAME, 'up', 'type', 'veth');
  net.router.ns.run('tc', 'qdisc', 'add', 'dev', ODD_NAME, 'root', 'htb');
  const ports = { lan0: { maxCorrection: '1ns' }, wan0: { egressLatency: '5ms' }, [ODD_NAME]: {} };
  daemon = await Daemon.start(net.router.ns, { ports });
  browser = await launchIn(net.router.ns);
});
afterEach(() => Promise.all(browser.contexts().map((context) => context.close())));
afterAll(async () => {
  await browser?.close();
  await lab.close();
});

it('shows live traffic, other results and warnings, from its own files alone', async () => {
  const { page, complaints, origins, headers } = await openPage(browser, daemon);
  await page.getByText('no timing packet has crossed yet').waitFor();
  expect(await page.innerText('#data')).not.toMatch(/-0|\/s/);
  await measureExchanges(net.client, net.server, { count: 20, intervalMs: 5 });

  await eventually(() => cell(page, 'wan0', 'corrected')).toBe('20');
  await eventually(() => cell(page, 'wan0', 'residence')).toMatch(/^[\d.]+ [nµm]s$/);
  await eventually(() => page.innerText('#others')).toMatch(/over_limit.*maxCorrection.*\s20$/s);
  await eventually(() => page.innerText('#clients')).toMatch(/198.18.0.1.*passed maxCorrection/s);

  expect(await page.innerText('#notices')).toContain(`htb qdisc of ${ODD_NAME} is not counted`);
  expect(await page.innerText('#ports th')).toBe(ODD_NAME);
  expect(headers['content-security-policy']).toMatch(/^default-src 'none'(?!.*unsafe)/);
  expect([...origins]).toEqual(['http://127.0.0.1:9123']);
  expect(complaints).toEqual([]);
});

it("shows the wait in a port's own tbf as uncounted", async () => {
  const { page } = await openPage(browser, daemon);
  await eventually(() => page.innerText('#state')).toBe('live');
  shapePort(net.router.wan);
  // The daemon measures the wait only once it has noticed the qdisc.
  await eventually(async () => (await daemon.get('/v1/ports/wan0')).text).toContain('tbf qdisc');
  const traffic = await startCrossTraffic(net.client, net.server);
  await measureExchanges(net.client, net.server, { count: 60, intervalMs: 7 });
  await traffic.stop();
  net.router.ns.tc('qdisc del dev wan0 root');

  await eventually(() => cell(page, 'wan0', 'uncounted')).toMatch(/^[\d.]+ ms$/);
  await eventually(() => page.innerText('#verdict')).toMatch(
    /^Not working well.*give wan0 a queue/,
  );
  expect(await cell(page, 'lan0', 'uncounted')).toBe('–');
});

it('shows what happened before it was opened, with every figure on a phone', async () => {
  const other = likeWires(routed(lab));
  await keepTimestampsOn(other.client.ns);
  slowPort(other.router.wan);
  const working = await Daemon.start(other.router.ns, { ports: BOTH_ROLES });
  const hosts = new Hosts(other);
  const short = { backlogMs: 56 };
  await sampleMany(() => hosts.queuedExchange('out', responseTo, short));
  await sampleMany(() =>
    hosts.queuedExchange('out', (asked) => responseTo(asked, {}, mac(20)), {
      ...short,
      question: request({}, mac(20)),
    }),
  );
  const held = await working.packets('lan0', 'held');
  expect(held).toBeGreaterThan(SAMPLES / 2);
  const phone = await launchIn(other.router.ns);
  onTestFinished(() => phone.close());
  const { page, complaints } = await openPage(phone, working, PHONE);

  await eventually(() => page.innerText('#verdict')).toBe('Working for 1 client in the last hour.');
  await eventually(() => page.locator('#clients [data-slot=kind]').allTextContents()).toEqual([
    'key',
    'plain',
  ]);
  await eventually(() => page.innerText('.u-legend')).toMatch(
    /Before correction\s*[\d.]+ ms\s*Left/,
  );
  expect(await cell(page, 'lan0', 'held')).toBe(String(held));
  await eventually(() => cell(page, 'wan0', 'excess')).toMatch(/s$/);
  const edges = await page.$$eval('tbody td', (cells) =>
    cells.map((it) => it.getBoundingClientRect().right),
  );
  expect(Math.max(...edges)).toBeLessThanOrEqual(PHONE.viewport.width);
  await page.fill('#client-filter', '10.9.');
  await page.getByText('No such client').waitFor();
  expect(complaints).toEqual([]);
});

it('follows the colour scheme', async () => {
  const { page } = await openPage(browser, daemon, { colorScheme: 'dark' });
  const red = () => page.evaluate('+getComputedStyle(document.body).backgroundColor.match(/\\d+/)');
  expect(await red()).toBeLessThan(64);
  await page.emulateMedia({ colorScheme: 'light' });
  expect(await red()).toBeGreaterThan(192);
});

it('says when the daemon is unreachable, and recovers', async () => {
  const { page } = await openPage(browser, daemon);
  await eventually(() => page.innerText('#state')).toBe('live');
  await daemon.stop();
  await eventually(() => page.innerText('#alert')).toMatch(/unreachable.*figures are from/);
  await daemon.start();
  await eventually(() => page.innerText('#state')).toBe('live');
  expect(await page.isVisible('#alert')).toBe(false);
});

it('asks for a token beyond loopback', async () => {
  const host = net.router.lan.ipv4;
  const options = { port: 9124, args: ['--listen', '0.0.0.0:9124', '--insecure'], healthy: false };
  const remote = await Daemon.start(net.router.ns, { ports: {} }, options);
  expect((await remote.get('/v1/overview')).status).toBe(401);
  const { page } = await openPage(browser, remote, {}, host);
  const enter = async (token) => {
    await page.fill('#token', token);
    await page.press('#token', 'Enter');
  };
  await enter('wrong');
  await page.getByText('refused that token').waitFor();
  await enter(` ${remote.token} `);
  await page.getByText('run "ntptc setup"').waitFor();
  await page.reload();
  await page.getByText('run "ntptc setup"').waitFor();
});

it('fits 256 ports on a phone, and finds one by name', async () => {
  const names = Array.from({ length: 256 }, (_, index) => `absent${index}`);
  const ports = Object.fromEntries(names.map((name) => [name, {}]));
  const large = await Daemon.start(net.router.ns, { ports }, { port: 9125, healthy: false });
  const { page } = await openPage(browser, large, PHONE);
  await eventually(() => page.locator('#ports tr').count()).toBe(256);
  expect(await page.innerText('#notices')).toMatch(/absent7 and 248 more Not attached/);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  await page.fill('#filter', 'ABSENT255');
  expect(await page.locator('#ports th').allTextContents()).toEqual(['absent255']);
});
