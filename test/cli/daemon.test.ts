import { execFileSync, spawnSync } from 'node:child_process';
import {
  closeSync,
  constants,
  mkdirSync,
  readdirSync,
  readFileSync,
  readSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { reloadLocally, serveReloads } from '../../cli/daemon/reload-socket.js';
import { bind, socket, SOCK_CLOEXEC, SOCK_DGRAM } from '../../ffi/libc.js';
import { addVeth, Daemon, Lab, NTPTC, routed, type LabProcess } from '../../lab/index.js';
import { waitFor } from '../../lab/wait.js';
import { likeWires } from '../network/support/rig.js';
import { expectCorrected } from '../network/support/stamps.js';
import { keepTimestampsOn, stations } from '../network/support/station.js';

const AF_UNIX = 1;
const lab = new Lab();
afterEach(() => lab.close());

async function reload(daemon: LabProcess) {
  const from = daemon.output.length;
  daemon.signal('SIGHUP');
  await waitFor('the reload', () => /reload(ed| failed)/.test(daemon.output.slice(from)));
  return daemon.output.slice(from);
}

const RELOADED = 'Reloaded.\nexit 0';

/** All that a command printed, and then its exit status. */
function ntptc(ns, ...args: string[]) {
  const result = ns.enter(() => spawnSync(process.execPath, [NTPTC, ...args]));
  return `${result.stdout}${result.stderr}exit ${result.status}`;
}

/** The kernel notes a socket's user when it connects or listens, which `action` does at once. */
function asNobody(ns, action) {
  return ns
    .enter(() => {
      process.seteuid(65534);
      try {
        return action();
      } finally {
        process.seteuid(0);
      }
    })
    .catch((error) => error.message);
}

test('SIGHUP applies a good file and survives a bad one, and no packet misses out', async () => {
  const { client, server, router } = likeWires(routed(lab));
  await keepTimestampsOn(client.ns);
  const config = (lan0, more = {}) => ({ ports: { lan0, wan0: { id: 4 }, ...more } });
  const daemon = await Daemon.start(router.ns, config({ id: 1 }));
  const [near, far] = stations(client, server);
  const pathIds: number[] = [];
  const carry = async () => {
    const trip = await near.carry(far);
    expectCorrected(trip, trip.pathId);
    pathIds.push(trip.pathId);
  };
  const reloadUnderTraffic = async (next) => {
    daemon.writeConfig(next);
    let done = false;
    const logged = reload(daemon.process).finally(() => (done = true));
    while (!done) await carry();
    await carry();
    return logged;
  };
  const successful = () => daemon.metric('ntptc_config_reload_successful');
  await carry();
  expect(await successful()).toBe(1);

  expect(await reloadUnderTraffic(config({ id: 16, mode: 'xdp' }))).toContain(
    'change by SIGHUP: ports.lan0.id: 1 -> 16',
  );
  expect(await reloadUnderTraffic(config({ id: 32, mdoe: 'tc' }))).toMatch(
    /keeping the running configuration: .*ntptc.yaml:5: .*did you mean mode\?/,
  );
  expect(await successful()).toBe(0);
  expect((await daemon.get('/v1/ports/lan0')).json()).toMatchObject({ id: 16 });
  expect((await daemon.request('PATCH', '/v1/ports/lan0', { id: 2 })).status).toBe(409);

  await reloadUnderTraffic(config({ id: 64 }, { later0: {} }));
  expect(await successful()).toBe(1);
  expect((await daemon.get('/healthz')).text).toContain('later0 is not attached');
  expect((await daemon.request('PATCH', '/v1/ports/wan0', { mode: 'tc' })).status).toBe(200);
  expect((await daemon.request('DELETE', '/v1/ports/later0')).status).toBe(204);

  expect([...new Set(pathIds)]).toEqual([1 + 4, 16 + 4, 64 + 4]);
  expect(await daemon.packets('wan0')).toBe(pathIds.length);
});

test('a full disk fails the call and changes neither file nor packets', async () => {
  const { client, server, router } = likeWires(routed(lab));
  await keepTimestampsOn(client.ns);
  const folder = join(lab.dir, 'small');
  mkdirSync(folder);
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'nr_blocks=1', 'tmpfs', folder]);
  try {
    const [path, text] = [join(folder, 'ntptc.yaml'), 'ports: {lan0: {id: 1}, wan0: {id: 4}}\n'];
    writeFileSync(path, text);
    const daemon = await Daemon.start(router.ns, {}, { args: ['--config', path] });
    const [near, far] = stations(client, server);
    let done = false;
    const call = daemon.request('PATCH', '/v1/ports/lan0', { id: 9 }).finally(() => (done = true));
    while (!done) expectCorrected(await near.carry(far), 1 + 4);
    expect(await call).toMatchObject({ status: 500, text: expect.stringMatching('no space left') });
    expectCorrected(await near.carry(far), 1 + 4);
    expect(readFileSync(path, 'utf8')).toBe(text);
    expect(readdirSync(folder)).toEqual(['ntptc.yaml']);
    expect(daemon.log).not.toContain('change by');
  } finally {
    execFileSync('umount', ['--lazy', folder]);
  }
});

test('TLS serves status to a token, and a reload renews certificate and token', async () => {
  const ns = lab.namespace('tls');
  addVeth([ns, 'lan0'], [ns, 'wan0']);
  const [cert, key, read, write] = ['cert', 'key', 'read', 'write'].map((n) => join(lab.dir, n));
  const issue = (keyFile = key) =>
    ns.run(
      'openssl',
      ...'req -x509 -nodes -newkey ed25519 -subj /CN=ntptc'.split(' '),
      ...['-addext', 'subjectAltName=IP:127.0.0.1', '-keyout', keyFile, '-out', cert],
    );
  const status = (...args: string[]) => ntptc(ns, 'status', ...args);
  const attached = /^lan0 +attached/m;
  issue();
  const daemon = ns.spawn(
    ...[process.execPath, NTPTC, 'run', '--port', 'lan0', '--listen', '0.0.0.0:9123'],
    ...['--pin-dir', join(lab.bpffs, 'pins'), '--token-file', write, '--read-token-file', read],
    ...['--tls-cert', cert, '--tls-key', key],
  );
  await daemon.waitForOutput(/listening on https:/);
  expect(status('--tls-ca', cert, '--token-file', read)).toMatch(attached);
  expect(status('--tls-ca', cert)).toMatch(/401; .*--token-file/);
  expect(status('--url', 'https://127.0.0.1:9123')).toMatch(/certificate; .*--tls-ca/);
  expect(status()).toMatch(/if the daemon serves TLS/);

  const oldToken = join(lab.dir, 'old-token');
  writeFileSync(oldToken, readFileSync(read));
  writeFileSync(read, 'a-new-token-for-reads\r\n');
  writeFileSync(write, 'a-new-token-for-writes');
  issue();
  expect(ntptc(ns, 'reload')).toBe(RELOADED);
  expect(ntptc(ns, 'reload', '--tls-ca', cert, '--token-file', read)).toMatch(/403; .*write token/);
  expect(status('--tls-ca', cert, '--token-file', oldToken)).toMatch(/401/);

  const served = join(lab.dir, 'served');
  writeFileSync(served, readFileSync(cert));
  issue(join(lab.dir, 'other-key'));
  expect(ntptc(ns, 'reload', '--tls-ca', served, '--token-file', write)).toMatch(
    /the reload failed: .*matching pair.*\nexit 1$/,
  );
  expect(status('--tls-ca', served, '--token-file', read)).toMatch(attached);

  expect(await daemon.stop()).toBe(0);
  for (const file of [oldToken, read, write]) {
    expect(daemon.output).not.toContain(readFileSync(file, 'utf8').trim());
  }
});

test('systemd is told once the API answers, and its reload has the outcome', async () => {
  const ns = lab.namespace('notify');
  const path = join(lab.dir, 'notify');
  const fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | constants.O_NONBLOCK, 0);
  onTestFinished(() => closeSync(fd));
  const name = Buffer.concat([Buffer.of(AF_UNIX, 0), Buffer.from(path)]);
  bind(fd, name, name.length);
  vi.stubEnv('NOTIFY_SOCKET', path);
  onTestFinished(() => void vi.unstubAllEnvs());
  const daemon = await Daemon.start(ns, {}, { port: 9200 });
  const message = Buffer.alloc(64);
  expect(message.toString('utf8', 0, readSync(fd, message))).toBe('READY=1');
  vi.unstubAllEnvs();

  const byPid = ['reload', '--pid', String(daemon.process.pid)];
  daemon.writeConfig({ hodl: false });
  expect(ntptc(ns, ...byPid)).toMatch(/the reload failed: .*ntptc.yaml:2: .*hold\?\nexit 1$/);

  // A stand-in for systemctl says that this daemon is the service.
  const unit = `ExecStart=ntptc run --config ${daemon.configFile} ;\nMainPID=${daemon.process.pid}`;
  writeFileSync(join(lab.dir, 'systemctl'), `#!/bin/sh\necho '${unit}'`, { mode: 0o755 });
  vi.stubEnv('PATH', `${lab.dir}:${process.env.PATH}`);
  addVeth([ns, 'lan0'], [ns, 'wan0']);
  ns.ip('address add 192.0.2.1/24 dev wan0', 'route add default via 192.0.2.2');
  ns.ip('address add 198.51.100.1/24 dev lan0');
  daemon.writeConfig({});
  const { token } = daemon;
  writeFileSync(daemon.tokenFile, 'two words');
  expect(ntptc(ns, 'setup', '--yes', '--config', daemon.configFile)).toMatch(
    /the reload failed: cannot use the token file.*\nexit 1$/,
  );
  writeFileSync(daemon.tokenFile, token);

  daemon.writeConfig({ hold: false });
  expect(await asNobody(ns, () => reloadLocally([daemon.process.pid]))).toMatch(/only root may/);
  expect((await daemon.get('/v1/config')).json().hold).toBeUndefined();
  expect(ntptc(ns, 'reload', '--listen', 'localhost:9200')).toBe(RELOADED);
  expect((await daemon.get('/v1/config')).json().hold).toBe(false);

  await asNobody(ns, () => serveReloads({ host: '127.0.0.1', port: 9123 }, async () => undefined));
  expect(ntptc(ns, 'reload')).toMatch(/belongs to user 65534.*\nexit 1$/);
  expect(ntptc(ns, 'reload', '--url', 'http://192.0.2.2:9200')).toMatch(
    /no daemon on this machine/,
  );
});
