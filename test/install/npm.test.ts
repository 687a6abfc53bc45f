import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { Lab } from '../../lab/index.js';
import { succeed } from './succeed.js';

const lab = new Lab();
afterAll(() => lab.close());
const project = join(lab.dir, 'project');
const ntptc = join(project, 'node_modules/.bin/ntptc');
let installation;

beforeAll(async () => {
  mkdirSync(project);
  await succeed(lab, 'npm', 'pack', '--ignore-scripts', '--pack-destination', lab.dir);
  const tarball = readdirSync(lab.dir).find((name) => name.endsWith('.tgz'));
  // Without scripts nothing can be compiled.
  const flags = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--prefix', project];
  installation = await succeed(lab, 'npm', 'install', ...flags, join(lab.dir, tarball));
}, 180_000);

it('needs no newer Node than it says', () => {
  expect(installation).not.toContain('EBADENGINE');
});

it('runs the demo from the tarball', async () => {
  const output = await succeed(lab, 'env', '-C', project, ntptc, 'demo', '--seconds', '1');
  expect(output).toMatch(/median error is [\d,]+ times smaller/);
});

it('names the packages that the demo lacks', async () => {
  const run = lab.spawn('env', `PATH=${project}`, process.execPath, ntptc, 'demo');
  expect(await run.exited).toBe(1);
  expect(run.output).toContain('apt-get install iproute2 ethtool');
});

it('offers the library with its types', async () => {
  const source = `import { NtpClient } from 'ntptc';
    // @ts-expect-error An address is a string.
    export const wrong = () => new NtpClient({ address: 1 });
    console.log(NtpClient.name);`;
  writeFileSync(join(project, 'use.mts'), source);
  const types = ['--types', 'node', '--typeRoots', resolve('node_modules/@types')];
  const flags = ['--strict', '--skipLibCheck', '--module', 'nodenext', ...types];
  await succeed(lab, 'node_modules/.bin/tsc', ...flags, join(project, 'use.mts'));
  expect(await succeed(lab, process.execPath, join(project, 'use.mjs'))).toBe('NtpClient\n');
});
