// The released version, beside which today's build is measured and from which it is upgraded.
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { packageRoot } from '../control/package-root.js';

const COMMIT = 'f2c414e572a216645fcb008c23214db97d8d432a';
export const BASELINE = COMMIT.slice(0, 7);
export const BASELINE_BUILD_TIMEOUT_MS = 600_000;

const run = (program: string, ...args: string[]): Promise<unknown> =>
  promisify(execFile)(program, args, { cwd: packageRoot, timeout: BASELINE_BUILD_TIMEOUT_MS });

/**
 * Gives the path of the released `ntptc` command, for `Daemon`. The first call builds it from git
 * history, with the dependencies of its own lock file, and later calls find it in build/.
 */
export async function buildBaseline(): Promise<string> {
  const folder = join(packageRoot, 'build', `baseline-${BASELINE}`);
  if (!existsSync(folder)) await buildInto(folder);
  return join(folder, 'dist/cli/main.js');
}

/** The folder appears only when the build is complete, so a failed build is never reused. */
async function buildInto(folder: string): Promise<void> {
  await run('git', 'cat-file', '-e', `${COMMIT}^{commit}`).catch((cause: unknown) => {
    const advice = 'use a full clone, or run "git fetch --unshallow" in a shallow one';
    throw new Error(`commit ${BASELINE} is not in the git history here; ${advice}`, { cause });
  });
  mkdirSync(dirname(folder), { recursive: true });
  const staging = mkdtempSync(`${folder}-`);
  try {
    const archive = join(staging, 'source.tar');
    await run('git', 'archive', '--output', archive, COMMIT);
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
