import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { runCommand } from '../../lab/command.js';
import { Lab } from '../../lab/index.js';
import { bootGuest } from '../vm/machine/guest.js';
import { arm64 } from '../vm/machine/machines.js';
import { debIn, stepsOf } from './report.js';

const lab = new Lab();
afterAll(() => lab.close());

it('the arm64 package sets itself up, and corrects a client', async () => {
  const unpacked = join(lab.dir, 'package');
  runCommand('dpkg-deb', ['--extract', debIn('build', 'arm64'), unpacked]);
  const shared = { '/package': unpacked, '/test': resolve('test/package/guest') };
  const qemu = bootGuest(arm64(), {
    folder: lab.dir,
    command: ['/bin/sh', '/test/arm64.sh'],
    shared,
  });
  await once(qemu, 'close');
  const report = readFileSync(join(lab.dir, 'console.log'), 'utf8');
  expect(stepsOf(report).working ?? report, report).toMatch(/^Working for 1 client/);
});
