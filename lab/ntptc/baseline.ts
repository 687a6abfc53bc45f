// The released versions, from which today's build is upgraded. It is measured beside the first.
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { builtFile } from '../built.js';

const packageRoot = builtFile('..');

/** The commit of each released version. */
export const RELEASES = {
  '0.1': 'f2c414e572a216645fcb008c23214db97d8d432a',
  '0.2': '3013d8d4abf47567d91b28f0ea18286436666e83',
} as const;
/** The latest release, which the benchmarks compare with. */
export const BASELINE = RELEASES['0.2'].slice(0, 7);
export const BASELINE_BUILD_TIMEOUT_MS = 600_000;

const run = (program: string, ...args: string[]): Promise<unknown> =>
  promisify(execFile)(program, args, { cwd: packageRoot, timeout: BASELINE_BUILD_TIMEOUT_MS });

/**
 * Gives the path of the released `ntptc` command, for `Daemon`. The first call builds it from git
 * history, with the dependencies of its own lock file, and later calls find it in build/.
 */
export async function buildBaseline(commit: string = RELEASES['0.1']): Promise<string> {
  const folder = join(packageRoot, 'build', `baseline-${commit.slice(0, 7)}`);
  if (!existsSync(folder)) await buildInto(folder, commit);
  return join(folder, 'dist/cli/main.js');
}

/** The folder appears only when the build is complete, so a failed build is never reused. */
async function buildInto(folder: string, commit: string): Promise<void> {
  await run('git', 'cat-file', '-e', `${commit}^{commit}`).catch((cause: unknown) => {
    const advice = 'use a full clone, or run "git fetch --unshallow" in a shallow one';
    throw new Error(`commit ${commit} is not in the git history here; ${advice}`, { cause });
  });
  mkdirSync(dirname(folder), { recursive: true });
  const staging = mkdtempSync(`${folder}-`);
  try {
    const archive = join(staging, 'source.tar');
    await run('git', 'archive', '--output', archive, commit);
    await run('tar', '--extract', '--file', archive, '--directory', staging);
    rmSync(archive);
    // Its Makefile runs "npm ci".
    await run('make', '--silent', '--directory', staging, 'build');
    // Another process may have finished the same build meanwhile.
    if (!existsSync(folder)) renameSync(staging, folder);
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}
