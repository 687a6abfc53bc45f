import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { runCommand } from '../../lab/command.js';
import { Daemon, Lab, NTPTC, routed } from '../../lab/index.js';
import { expectMostCorrected, queuedTrip, slowQueue } from '../network/support/queue.js';
import { likeWires } from '../network/support/rig.js';
import { expectCorrected } from '../network/support/stamps.js';
import { keepTimestampsOn, stations } from '../network/support/station.js';
import { succeed } from './succeed.js';

const lab = new Lab();
afterAll(() => lab.close());
const unpacked = (path) => join(lab.dir, 'root', path);
const read = (path) => readFileSync(unpacked(path), 'utf8');
const ntptc = unpacked('usr/bin/ntptc');
const setting = (key) =>
  new RegExp(`^${key}=(.*)`, 'm').exec(read('lib/systemd/system/ntptc.service'))[1];

beforeAll(async () => {
  await succeed(lab, 'deploy/debian/build', lab.dir);
  const deb = readdirSync(lab.dir).find((name) => name.endsWith('.deb'));
  runCommand('dpkg-deb', ['--raw-extract', join(lab.dir, deb), unpacked('')]);
}, 180_000);

/** The namespace, but with the package's command under the unit's limits in place of the built one. */
function confined(ns) {
  const names = setting('CapabilityBoundingSet').toLowerCase().replaceAll('cap_', '+').split(' ');
  const limits = [`--bounding-set=-all,${names.join(',')}`, '--inh-caps=-all'];
  if (setting('NoNewPrivileges') === 'yes') limits.push('--no-new-privs');
  const confine =
    (method) =>
    (...words) =>
      ns[method]('setpriv', ...limits, ntptc, ...words.slice(words.indexOf(NTPTC) + 1));
  return Object.assign(Object.create(ns), { spawn: confine('spawn'), run: confine('run') });
}

it('holds the manual, the monitoring files and no tool of development', () => {
  expect(readdirSync(unpacked('usr/share/ntptc'))).toEqual(['grafana', 'prometheus']);
  expect(existsSync(unpacked('usr/share/man/man8/ntptc.8.gz'))).toBe(true);
  expect(existsSync(unpacked('usr/lib/ntptc/node_modules/typescript'))).toBe(false);
  expect(read('DEBIAN/conffiles')).toBe('/etc/default/ntptc\n/etc/ntptc/ntptc.yaml\n');
});

it('ships a configuration that starts and touches no port', async () => {
  const { ns } = routed(lab).router;
  const daemon = await Daemon.start(confined(ns), read('etc/ntptc/ntptc.yaml'));
  expect(ns.run('tc', 'qdisc')).not.toContain('clsact');
  expect(await daemon.stop()).toBe(0);
});

it('runs on its own Node.js, from the tarball too, and carries the licences', () => {
  const prefix = join(lab.dir, 'a prefix');
  mkdirSync(prefix);
  runCommand('tar', [
    '-C',
    prefix,
    '-xf',
    join(
      lab.dir,
      readdirSync(lab.dir).find((it) => it.endsWith('.tar.gz')),
    ),
  ]);
  const findings = runCommand('env', [
    'PATH=/usr/bin:/bin',
    join(prefix, 'bin/ntptc'),
    'doctor',
    '--port',
    'lo',
    '--pin-dir',
    lab.bpffs,
  ]);
  expect(findings).toMatch(/^ok +programs/m);
  expect(readFileSync(join(prefix, 'lib/systemd/system/ntptc.service'), 'utf8')).toContain(
    'ExecStart=/usr/local/bin/ntptc',
  );
  const licences = readdirSync(unpacked('usr/lib/ntptc/runtime/licences')).join(' ');
  for (const name of ['nodejs_', 'libc6_', 'libbpf1_']) expect(licences).toContain(name);
});

it('exits with the status that stops systemd from trying again, for a lasting fault', async () => {
  writeFileSync(join(lab.dir, 'bad.yaml'), 'prots:');
  const status = (...words) => lab.spawn('env', ...words).exited;
  const run = [ntptc, 'run', '--config', join(lab.dir, 'bad.yaml')];
  const final = Number(setting('RestartPreventExitStatus'));
  for (const words of [run, [...run, '--no-such-flag'], ['NTPTC_NODE=false', ...run]]) {
    expect([await status('NOTIFY_SOCKET=/none', ...words), await status(...words)]).toEqual([
      final,
      1,
    ]);
  }
});

it('takes another Node.js, and says what to do if that will not serve', () => {
  expect(runCommand('env', [`NTPTC_NODE=${process.execPath}`, ntptc, '--help'])).toContain('setup');
  expect(() => runCommand('env', ['NTPTC_NODE=false', ntptc])).toThrow(/set NTPTC_NODE/);
});

it('detaches on removal, and restarts without detaching on an upgrade', () => {
  const stubs = join(lab.dir, 'stubs');
  mkdirSync(stubs);
  for (const name of ['ntptc', 'systemctl', 'deb-systemd-invoke']) {
    writeFileSync(join(stubs, name), `#!/bin/sh\necho ${name} "$@"\n`, { mode: 0o755 });
  }
  // The scripts see only the stubs, and a folder that says that systemd is running.
  const run = (script, ...args) => {
    const text = read(`DEBIAN/${script}`).replaceAll('/run/systemd/system', stubs);
    return runCommand('env', [`PATH=${stubs}`, '/bin/sh', '-s', ...args], text);
  };
  expect(run('prerm', 'upgrade', '2') + run('postrm', 'upgrade', '2')).toBe('');
  expect(run('postinst', 'configure', '1')).toMatch(/invoke restart ntptc.service\n$/);
  expect(run('prerm', 'remove')).toBe('deb-systemd-invoke stop ntptc.service\nntptc detach\n');
});

it.each(['tc', 'xdp'])("lives its whole life in mode %s within the unit's limits", async (mode) => {
  const { client, server, router } = likeWires(routed(lab));
  await keepTimestampsOn(client.ns);
  const ends = stations(client, server);
  const expectCorrections = async (pathId) => {
    const trip = await queuedTrip(...ends);
    expectCorrected(trip, pathId);
    expectMostCorrected(trip);
  };
  const queue = slowQueue(router.wan);
  const kernel = () => [router.ns.run('ip', 'link'), router.ns.run('tc', 'qdisc')];
  const before = kernel();
  const ports = { lan0: { id: 1, mode }, wan0: { id: 4, mode, queue } };
  const daemon = await Daemon.start(confined(router.ns), { ports });
  const status = readFileSync(`/proc/${daemon.process.pid}/status`, 'utf8');
  expect(status).toMatch(/CapEff:\s000000c000001000.*NoNewPrivs:\s1/s);
  await expectCorrections(5);

  const change = { id: 2, queue: { rate: '100mbit' } };
  expect((await daemon.request('PATCH', '/v1/ports/lan0', change)).status).toBe(200);
  await expectCorrections(6);
  // As the unit does it, and on the packaged runtime, whose sockets differ from other Nodes'.
  expect(router.ns.run(ntptc, 'reload', '--pid', `${daemon.process.pid}`)).toBe('Reloaded.\n');
  expect(await daemon.stop()).toBe(0);
  await expectCorrections(6);
  await daemon.start();
  await expectCorrections(6);
  expect(await daemon.packets('wan0')).toBeGreaterThanOrEqual(4);

  await daemon.stop();
  daemon.detach();
  expect(kernel()).toEqual(before);
  expect(existsSync(daemon.pinDir)).toBe(false);
});
