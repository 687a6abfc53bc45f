import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { addVeth, Daemon, Lab, NTPTC, type Namespace } from '../../lab/index.js';
import { SAMPLE, tempFile } from '../control/config/fixtures.js';

/** Can read the checkout, even one in a private folder. */
const AS_NOBODY = [
  ...['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'],
  ...['--inh-caps=+dac_read_search', '--ambient-caps=+dac_read_search'],
];
const lab = new Lab();
let ns: Namespace;

beforeEach(() => {
  ns = lab.namespace('cli');
  addVeth([ns, 'lan0'], [ns, 'wan0']);
});
afterEach(() => lab.close());

function ntptc(args: string[], wrapper: string[] = []) {
  const [program, ...rest] = [...wrapper, process.execPath, NTPTC, ...args];
  return ns.enter(() =>
    spawnSync(program, rest, {
      encoding: 'utf8',
      timeout: 30_000,
    }),
  );
}

function paths(pinDir = join(lab.bpffs, 'pins')) {
  return ['--pin-dir', pinDir, '--token-file', join(lab.dir, 'token')];
}

/** The last line is the whole error: no stack trace follows it. */
function expectFailure({ status, stderr }: ReturnType<typeof ntptc>, pattern: RegExp) {
  expect(stderr.trim().split('\n').at(-1)).toMatch(pattern);
  expect(status).toBe(1);
}

const xdpProgramId = (name: string) =>
  JSON.parse(ns.run('ip', '-j', 'link', 'show', name))[0].xdp?.prog.id;

test('check accepts a good file, and names the line and key in a bad one', () => {
  const good = tempFile(SAMPLE);
  expect(ntptc(['check', good])).toMatchObject({
    status: 0,
    stdout: `${good} is valid: 3 ports\n`,
  });
  const bad = tempFile(SAMPLE.replace('id: 7', 'id: -7'));
  expectFailure(ntptc(['check', bad]), /ntptc.yaml:9: ports.lan0.id must be/);
  expectFailure(ntptc(['check', `${bad}\u001b`]), /cannot read .*\\u001b: no such file/);
});

test('a change through the API survives a restart, and detach removes the clock', async () => {
  const config = 'ports:\n  lan0:\n    id: 7   # rack\n    mode: xdp\n  wan0:\n';
  const daemon = await Daemon.start(ns, config);
  const { token } = daemon;
  const program = xdpProgramId('lan0');
  expect(program).toBeGreaterThan(0);
  expect(statSync(daemon.tokenFile).mode & 0o777).toBe(0o600);

  expect((await daemon.request('PATCH', '/v1/ports/lan0', { id: 9 })).status).toBe(200);
  expect(xdpProgramId('lan0')).toBe(program);
  expect(readFileSync(daemon.configFile, 'utf8')).toBe(config.replace('7', '9'));
  expect(await daemon.stop()).toBe(0);
  expect(daemon.log).not.toContain(token);
  expect(xdpProgramId('lan0')).toBe(program);

  await daemon.start();
  expect(daemon.token).toBe(token);
  expect(ntptc(['status']).stdout).toMatch(/^lan0 +attached +xdp +9 /m);
  const json = JSON.parse(ntptc(['status', '--json', '--url', 'http://127.0.0.1:9123/']).stdout);
  expect(json.ports.lan0.state).toMatchObject({ attached: true, id: 9 });
  expect(json.stats.ports.wan0.packets.ntpv4.corrected).toBe(0);

  await daemon.stop();
  expect(daemon.detach()).toContain('lan0');
  expect(xdpProgramId('lan0')).toBeUndefined();
  expectFailure(ntptc(['status']), /connection refused; start "ntptc run"/);
});

test('--port needs no file, and --detach-on-exit cleans up on SIGINT', async () => {
  const args = ['--port', 'lan0', 'wan0', '--detach-on-exit', '--listen', '0.0.0.0:9123'];
  expectFailure(ntptc(['run', ...args, ...paths()]), /beyond loopback.*--tls-cert.*--insecure/);
  const daemon = ns.spawn(process.execPath, NTPTC, 'run', '--insecure', ...args, ...paths());
  await daemon.waitForOutput(/warning: the API is plain HTTP[^]*listening on/);
  expectFailure(ntptc(['status']), /401; give .* --token-file/);
  expect(ntptc(['status', ...paths().slice(2)]).stdout).toMatch(
    /^lan0 +attached[^]*^wan0 +attached/m,
  );

  const unused = join(lab.bpffs, 'second');
  expectFailure(ntptc(['run', '--port', 'lan0', ...paths(unused)]), /address already in use; stop/);
  expect(existsSync(unused)).toBe(false);

  expect(await daemon.stop('SIGINT')).toBe(0);
  expect(ntptc(['detach', ...paths().slice(0, 2)]).stdout).toMatch(/^nothing to remove/);
});

test('--port refuses an unknown interface', () => {
  expectFailure(ntptc(['run', '--port', 'lan0', 'nope0', ...paths()]), /nope0/);
});

test('a pin directory outside a bpffs is refused with the remedy', () => {
  expectFailure(ntptc(['run', '--port', 'lan0', ...paths(join(lab.dir, 'pins'))]), /mount -t bpf/);
});

test('a user who is not root is told so', () => {
  const run = () => ntptc(['run', '--port', 'lan0', ...paths()], AS_NOBODY);
  expectFailure(run(), /token file .* run ntptc as root/);
  chmodSync(lab.dir, 0o777);
  expectFailure(run(), /^(?!.*token file).*root/);
});

test('an empty token file is refused', () => {
  writeFileSync(join(lab.dir, 'token'), '\n');
  expectFailure(ntptc(['run', '--port', 'lan0', ...paths()]), /delete it to get a new token/);
});
