import { cpSync } from 'node:fs';
import { join, relative } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { packageRoot } from '../../control/package-root.js';
import { Lab } from '../../lab/index.js';
import { succeed } from '../install/succeed.js';

const UNTRACKED = ['.git', 'build', 'dist', 'node_modules'];

const lab = new Lab();
afterAll(() => lab.close());

it('builds from a git URL, and runs the demo', { timeout: 300_000 }, async () => {
  // A repository of its own, so that the working tree is tested and not the last commit.
  const [repository, prefix] = ['repository', 'prefix'].map((name) => join(lab.dir, name));
  const filter = (path) => !UNTRACKED.includes(relative(packageRoot, path));
  cpSync(packageRoot, repository, { recursive: true, filter });
  const identity = ['-c', 'user.name=ntptc', '-c', 'user.email=ntptc@localhost'];
  for (const command of ['init', 'add --all', 'commit --no-gpg-sign --no-verify -m test']) {
    await succeed(lab, 'git', '-C', repository, ...identity, ...command.split(' '));
  }

  const flags = ['--global', '--install-links', '--prefer-offline', '--no-audit'];
  await succeed(lab, 'npm', 'install', ...flags, '--prefix', prefix, `git+file://${repository}`);

  const ntptc = join(prefix, 'bin/ntptc');
  const output = await succeed(lab, 'env', '-C', prefix, ntptc, 'demo', '--seconds', '1');
  expect(output).toMatch(/median error is [\d,]+ times smaller/);
});
