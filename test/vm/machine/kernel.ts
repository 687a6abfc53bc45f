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
export function debianKernel(): Kernel {
  const root = unpacked(process.env.NTPTC_VM_KERNEL || currentPackage());
  const base = existsSync(join(root, 'usr/lib/modules')) ? join(root, 'usr') : root;
  const release = readdirSync(join(base, 'lib/modules'))[0]!;
  const modules = join(base, 'lib/modules', release);
  if (!existsSync(join(modules, 'modules.dep.bin'))) execFileSync('depmod', ['-b', base, release]);
  return {
    image: join(root, 'boot', `vmlinuz-${release}`),
    modules,
    release,
    filesOf(...names) {
      const plan = runCommand('modprobe', ['-d', base, '-S', release, '-Da', ...names]);
      return [...new Set(plan.match(/(?<=^insmod )\S+/gm))];
    },
  };
}

function currentPackage(): string {
  const lookUp = () =>
    /Depends: (linux-image-\S+)/.exec(runCommand('apt-cache', ['depends', 'linux-image-amd64']));
  try {
    return lookUp()![1]!;
  } catch {
    // A fresh machine has no package lists.
    execFileSync('apt-get', ['update']);
    return lookUp()![1]!;
  }
}
