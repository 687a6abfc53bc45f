import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import {
  Daemon,
  Lab,
  measureExchanges,
  routed,
  shapePort,
  startCrossTraffic,
} from '../../../lab/index.js';
import { launchIn, openPage } from './browser.js';

const ODD_NAME = `<b>"x'&amp;`;
const lab = new Lab();
let net, daemon, browser;

const eventually = (read) => expect.poll(read, { timeout: 20_000 });
const cell = (page, port, slot) =>
  page.locator('#ports tr', { hasText: port }).locator(`[data-slot=${slot}]`).textContent();

beforeAll(async () => {
  net = routed(lab);
  net.router.ns.run('ip', 'link', 'add', ODD_NAME, 'up', 'type', 'veth');
  net.router.ns.run('tc', 'qdisc', 'add', 'dev', ODD_NAME, 'root', 'pfifo');
  const ports = { lan0: { maxCorrection: '1ns' }, wan0: { egressLatency: '5ms' }, [ODD_NAME]: {} };
  daemon = await Daemon.start(net.router.ns, { ports });
  browser = await launchIn(net.router.ns);
});
afterEach(() => Promise.all(browser.contexts().map((context) => context.close())));
afterAll(async () => {
  await browser?.close();
  await lab.close();
});

it('shows live traffic, skips and warnings, from its own files alone', async () => {
  const { page, complaints, origins, headers } = await openPage(browser, daemon);
  await page.getByText('Waiting for timing packets').waitFor();
  await measureExchanges(net.client, net.server, { count: 20, intervalMs: 5 });

  await eventually(() => cell(page, 'wan0', 'total')).toBe('20');
  expect(await cell(page, 'wan0', 'p50')).toMatch(/^[\d.]+ [nµm]s$/);
  await eventually(() => page.innerText('#skips')).toMatch(/over_limit.*maxCorrection.*\s20$/s);
  expect(await page.isVisible('#no-packets')).toBe(false);
  expect(await page.innerText('.u-legend')).toMatch(/p99\s*[\d.]+ [nµm]s/);
  await page.selectOption('#choice', 'wan0');
  expect(await page.locator('#skips tr').count()).toBe(0);

  expect(await page.innerText('#notices')).toContain(`pfifo qdisc of ${ODD_NAME} is not counted`);
  expect(await page.innerText('#ports th')).toBe(ODD_NAME);
  expect(headers['content-security-policy']).toMatch(/^default-src 'none'(?!.*unsafe)/);
  expect([...origins]).toEqual(['http://127.0.0.1:9123']);
  expect(complaints).toEqual([]);
});

it("shows the wait in a port's own tbf as uncounted", async () => {
  const { page } = await openPage(browser, daemon);
  await eventually(() => page.innerText('#state')).toBe('live');
  shapePort(net.router.wan);
  const traffic = await startCrossTraffic(net.client, net.server);
  await measureExchanges(net.client, net.server, { count: 30, intervalMs: 7 });
  await traffic.stop();
  net.router.ns.tc('qdisc del dev wan0 root');

  await eventually(() => cell(page, 'wan0', 'uncounted')).toMatch(/^[\d.]+ ms$/);
  expect(await page.innerText('#summary [data-slot=uncounted]')).toMatch(/^[\d.]+ ms$/);
  expect(await cell(page, 'lan0', 'uncounted')).toBe('–');
});

it('shows held responses and their imbalance, and skips only those not held', async () => {
  const overview = (await daemon.get('/v1/overview')).json();
  const lan = overview.ports.find(({ name }) => name === 'lan0');
  const { page, complaints } = await openPage(browser, daemon);
  lan.results = { held: 0, overdue: 3, over_budget: 2, cannot_hold: 1 };
  await page.route('**/v1/overview', (route) => {
    lan.results.held += 10;
    lan.imbalance[overview.upperBoundsNs.indexOf(4096)] += 10;
    return route.fulfill({ json: overview });
  });
  await page.selectOption('#choice', 'lan0');

  await eventually(() => cell(page, 'lan0', 'imbalance')).toBe('4.09 µs');
  expect(await cell(page, 'lan0', 'total-held')).toMatch(/^[1-9]\d*0$/);
  expect(await page.innerText('#summary [data-slot=held]')).toMatch(/^[1-9][\d.,]*\/s$/);
  const skips = await page.locator('#skips code').allTextContents();
  expect(skips).toEqual(['overdue', 'over_budget', 'cannot_hold']);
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
  await page.getByText('No ports are configured').waitFor();
  await page.reload();
  await page.getByText('No ports are configured').waitFor();
});

it('fits 256 ports on a phone, and finds one by name', async () => {
  const names = Array.from({ length: 256 }, (_, index) => `absent${index}`);
  const ports = Object.fromEntries(names.map((name) => [name, {}]));
  const large = await Daemon.start(net.router.ns, { ports }, { port: 9125, healthy: false });
  const { page } = await openPage(browser, large, { viewport: { width: 360, height: 740 } });
  await eventually(() => page.locator('#ports tr').count()).toBe(256);
  expect(await page.innerText('#notices')).toMatch(/absent7 and 248 more Not attached/);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  await page.fill('#filter', 'ABSENT255');
  expect(await page.locator('#ports th').allTextContents()).toEqual(['absent255']);
});
