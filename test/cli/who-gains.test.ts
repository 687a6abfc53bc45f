import { afterAll, beforeAll, expect, it } from 'vitest';
import { formatDuration } from '../../host/format.js';
import { median } from '../../host/statistics.js';
import { Daemon, Lab, NTPTC, routed } from '../../lab/index.js';
import {
  BOTH_ROLES,
  Hosts,
  offsetErrorNs,
  request,
  responseTo,
} from '../network/support/exchange.js';
import { QUEUED_NS, slowPort } from '../network/support/queue.js';
import { likeWires } from '../network/support/rig.js';
import { keepTimestampsOn } from '../network/support/station.js';
import { ACCURACY_NS, sampleMany, SAMPLES } from '../support/accuracy.js';
import { eventually } from '../support/eventually.js';
import { correctionField, mac } from '../../lab/packets/ntp-packets.js';

const lab = new Lab();
afterAll(() => lab.close());
let net, daemon;

const ntptc = (...args) => net.router.ns.run(process.execPath, NTPTC, ...args);
const get = async (path) => (await daemon.get(path)).json();
const verdict = () => eventually(async () => (await get('/v1/verdict')).text);
const clientOf = async (kind) => (await get('/v1/clients')).clients.find((it) => it.kind === kind);
const configure = async (config) =>
  expect((await daemon.request('PUT', '/v1/config', config)).status).toBe(200);
const withTrailer = (trailer) => [
  (asked) => responseTo(asked, {}, trailer),
  { question: request({}, trailer), backlogMs: 56 },
];
const field = (type) => Buffer.concat([Buffer.of(type >> 8, type & 0xff, 0, 40), Buffer.alloc(36)]);

beforeAll(async () => {
  net = likeWires(routed(lab));
  await keepTimestampsOn(net.client.ns);
  slowPort(net.router.wan);
  net.router.ns.tc('qdisc add dev lan0 root pfifo');
  daemon = await Daemon.start(net.router.ns, { ports: {} });
});

it('points to setup while there are no ports', () => {
  expect(ntptc('status')).toMatch(/^Not working: no ports.*"ntptc setup"/);
  expect(ntptc('doctor', '--config', daemon.configFile, '--pin-dir', daemon.pinDir)).toMatch(
    /fix: run "ntptc setup"/,
  );
});

it.each([
  [
    'swapped',
    { lan0: { role: 'servers' }, wan0: { role: 'clients' } },
    /if the roles are swapped, give lan0 the role "clients"/,
  ],
  ['missing', { lan0: {}, wan0: {} }, /give lan0 the role "clients"/],
  [
    'on the uplink alone',
    { wan0: { role: 'servers' } },
    /arrive by an interface without the role "clients"/,
  ],
])('names the role when the roles are %s', async (_, ports, advice) => {
  await configure({ ports });
  const hosts = new Hosts(net);
  for (let count = 0; count < 8; count++) await hosts.exchange();
  await verdict().toMatch(advice);
  if (ports.lan0) expect(ntptc('clients')).toMatch(/^no_role: The port that leads to the client/m);
});

it('sees no fault where "transit" is written out', async () => {
  await configure({ ports: { lan0: { role: 'transit' }, wan0: { role: 'transit' } } });
  const before = await daemon.metric('ntptc_without_role_total');
  await new Hosts(net).exchange();
  expect(await daemon.metric('ntptc_without_role_total')).toBe(before);
});

it.each([
  ['plain', 'corrected', Buffer.alloc(0)],
  ['key', 'held', mac(20)],
  ['nts', 'held', field(0x0404)],
  ['other_field', 'held', field(0xf323)],
])('tells how much was taken out for a client of kind %s', async (kind, result, trailer) => {
  await configure({ ports: BOTH_ROLES });
  const hosts = new Hosts(net);
  const samples = await sampleMany(async () => {
    const legs = await hosts.queuedExchange('out', ...withTrailer(trailer));
    const client = await clientOf(kind);
    const gapNs = Math.abs(legs[0].delayNs / 2 - offsetErrorNs(legs) - client.removedNs);
    return { result: client.result, gapNs };
  });
  expect(median(samples.map(({ gapNs }) => gapNs))).toBeLessThan(ACCURACY_NS);
  expect(samples.filter((it) => it.result === result).length).toBeGreaterThan(SAMPLES / 2);
});

it('lists IPv6 clients and those that read the field, and says that it works', async () => {
  const hosts = new Hosts(net, 'ipv6');
  const removedNs = await sampleMany(async () => {
    await hosts.queuedExchange('out', responseTo, { question: request({}, correctionField()) });
    return (await clientOf('field')).removedNs;
  });
  expect(median(removedNs)).toBeGreaterThan(QUEUED_NS / 2);
  expect(await clientOf('field')).toMatchObject({
    address: net.client.ipv6,
    server: net.server.ipv6,
  });
  const removed = formatDuration(removedNs.at(-1));
  expect(ntptc('clients')).toMatch(
    new RegExp(
      `^2001:db8::1 +2001:db8:1::2 +field +corrected +\\d+ s ago +${SAMPLES} +${removed}`,
      'm',
    ),
  );
  // The pfifo on lan0 is no cause for a warning, since packets do not wait in it.
  expect(ntptc('status')).toMatch(/^Working for 2 clients in the last hour\.\n\nPORT .* ROLE /);
  const { steps } = await get('/v1/history?seconds=600');
  expect(median(steps.map((it) => it.withoutNs / it.leftNs))).toBeGreaterThan(10);
});

it('tells under observe what a client would gain, in the verdict, the table and the metrics', async () => {
  await configure({ observe: true, ports: BOTH_ROLES });
  const hosts = new Hosts(net);
  const removable = { kind: 'plain', part: 'removable' };
  const seconds = [];
  while (seconds.length < 5) {
    await hosts.queuedExchange('out', ...withTrailer(Buffer.alloc(0)));
    seconds.push(await daemon.metric('ntptc_client_error_seconds', removable));
  }
  expect(median(seconds) * 1e9).toBeGreaterThan(QUEUED_NS / 2);
  await verdict().toMatch(/^ntptc only watches.* 1 client were up to [\d.]+ ms wrong/);
  expect(ntptc('clients')).toMatch(/WOULD TAKE OUT\n198\.18\.0\.1 .* observed .*s\n/);
});

it('forgets addresses when the table is off, and still says that it works', async () => {
  await configure({ clientTable: false, ports: BOTH_ROLES });
  await new Hosts(net).exchange();
  expect(await get('/v1/clients')).toEqual({ enabled: false, total: 0, clients: [] });
  await verdict().toMatch(/^Working: \d+ packets/);
});

it('shows a failed reload with its reason', async () => {
  daemon.writeConfig({ hodl: true });
  process.kill(daemon.process.pid, 'SIGHUP');
  await verdict().toMatch(/^The last reload failed.*hodl is not a known key/);
  expect(ntptc('status')).toMatch(/^The last reload failed/);
});

it('says that the daemon runs on after a detach, and names the cure', async () => {
  const detach = net.router.ns.spawn(process.execPath, NTPTC, 'detach', '--pin-dir', daemon.pinDir);
  expect(await detach.exited).toBe(0);
  expect(detach.output).toContain('the daemon is still running');
  await eventually(async () => (await get('/healthz')).detail).toMatch(
    /"ntptc detach" has removed.*restart the daemon/,
  );
});
