import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { runCommand } from '../../../lab/command.js';
import { unpacked } from '../../../lab/stock/packages.js';

export interface Kernel {
  readonly image: string;
  /** The folder that stands for /lib/modules/RELEASE. */
  readonly modules: string;
  readonly release: string;
  /** The files of the named modules and of those they need, in the order of loading. */
  filesOf(...names: string[]): string[];
}

/** Debian's kernel, unpacked on first use. Installing it would change how this machine boots. */
export function debianKernel(debianPackage: string): Kernel {
  return kernelIn(unpacked(debianPackage));
}

/** The kernel in a folder of unpacked packages. */
export function kernelIn(root: string): Kernel {
  const base = existsSync(join(root, 'usr/lib/modules')) ? join(root, 'usr') : root;
  const release = readdirSync(join(base, 'lib/modules'))[0]!;
  const modules = join(base, 'lib/modules', release);
  return {
    image: join(root, 'boot', `vmlinuz-${release}`),
    modules,
    release,
    filesOf(...names) {
      if (!existsSync(join(modules, 'modules.dep.bin')))
        execFileSync('depmod', ['-b', base, release]);
      const plan = runCommand('modprobe', ['-d', base, '-S', release, '-Da', ...names]);
      return [...new Set(plan.match(/(?<=^insmod )\S+/gm))];
    },
  };
}

/** The plain amd64 kernels of a series, such as `6.1`, that apt can download, oldest first. */
export function kernelPackages(series: string): string[] {
  const listed = listPackages(series);
  if (listed.length > 0) return listed;
  // A fresh machine has no package lists.
  execFileSync('apt-get', ['update']);
  const found = listPackages(series);
  if (found.length > 0) return found;
  throw new Error(`apt offers no Linux ${series}; the tests need Debian 12 with security updates`);
}

function listPackages(series: string): string[] {
  // Such as linux-image-6.1.0-50-amd64 and linux-image-6.12.100+deb12-amd64.
  const pattern = `^linux-image-${series.replace('.', '[.]')}[.][0-9]+(-|[+]deb)[0-9]+-amd64$`;
  const namesFrom = (...args: string[]): string[] =>
    runCommand('apt-cache', args).match(/(?<=^ *)linux-image-\S+/gm) ?? [];
  const known = namesFrom('search', '--names-only', pattern);
  // The search also finds installed kernels that have left the archive, and madison does not.
  const offered = known.length > 0 ? namesFrom('madison', ...known) : [];
  return [...new Set(offered)].sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
}
