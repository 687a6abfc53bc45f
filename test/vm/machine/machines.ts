// The machines that a guest can be.
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { downloadWithDependencies, run } from '../../../lab/stock/apt.js';
import { cached, unpackedAs } from '../../../lab/stock/packages.js';
import type { CardModel } from './cards.js';
import { debianKernel, kernelIn, kernelPackages, type Kernel } from './kernel.js';

export interface Machine {
  readonly architecture: 'amd64' | 'arm64';
  readonly kernel: Kernel;
  /** The command that runs QEMU. */
  readonly qemu: string[];
  /** The folder of the host that is the guest's root, and Node's path below it. */
  readonly root: string;
  readonly node: string;
  readonly cards: readonly CardModel[];
}

const ARM64_PACKAGES = [
  ...[
    'base-files',
    'bash',
    'dash',
    'coreutils',
    'util-linux',
    'mount',
    'kmod',
    'libc-bin',
    'sed',
    'grep',
  ],
  ...[
    'nodejs',
    'iproute2',
    'ethtool',
    'nftables',
    'bpftool',
    'busybox-static',
    'linux-image-arm64',
  ],
];

export function amd64(kernel: Kernel, cards: CardModel[] = []): Machine {
  return {
    architecture: 'amd64',
    kernel,
    qemu: ['qemu-system-x86_64'],
    root: '/',
    node: process.execPath,
    cards,
  };
}

/** Debian 12's oldest 6.1, with this machine's own programs. */
export function oldestKernel(): Machine {
  const kernel = debianKernel(process.env.NTPTC_VM_KERNEL || kernelPackages('6.1')[0]!);
  return amd64(kernel, ['virtio-net', 'e1000e']);
}

/** Linux 6.12 under the QEMU of bookworm-backports, since Debian 12's own has no igb. */
export function allCards(): Machine {
  const release = { suites: ['bookworm', 'bookworm-backports'], architecture: 'amd64' };
  const root = unpackedAs('qemu-backports', (scratch) =>
    downloadWithDependencies(release, ['qemu-system-x86'], scratch, '/var/lib/dpkg/status'),
  );
  const libraries = join(root, 'usr/lib/x86_64-linux-gnu');
  const firmware = [root, '/'].flatMap((it) =>
    ['qemu', 'seabios'].map((name) => join(it, 'usr/share', name)),
  );
  return {
    ...amd64(debianKernel(process.env.NTPTC_VM_KERNEL || kernelPackages('6.12').at(-1)!), [
      'virtio-net',
      'e1000e',
      'igb',
    ]),
    qemu: [
      ...['env', `LD_LIBRARY_PATH=${libraries}`, `QEMU_MODULE_DIR=${libraries}/qemu`],
      join(root, 'usr/bin/qemu-system-x86_64'),
      ...firmware.filter(existsSync).flatMap((folder) => ['-L', folder]),
    ],
  };
}

/** Debian 13 on arm64. Its packages are only unpacked, since their scripts cannot run here. */
export function arm64(): Machine {
  const release = { suites: ['trixie'], architecture: 'arm64' };
  const root = unpackedAs('trixie-arm64', (scratch) =>
    downloadWithDependencies(release, ARM64_PACKAGES, scratch),
  );
  return {
    architecture: 'arm64',
    kernel: kernelIn(root),
    qemu: ['qemu-system-aarch64'],
    root,
    node: '/usr/bin/node',
    cards: [],
  };
}

/** The folder of koffi's native part for arm64, which npm installs only on such a machine. */
export function koffiForArm64(): string {
  const { version } = JSON.parse(readFileSync('node_modules/koffi/package.json', 'utf8'));
  return cached(`koffi-arm64-${version}`, (scratch) => {
    const archive = run(
      scratch,
      'npm',
      'pack',
      '--silent',
      `@koromix/koffi-linux-arm64@${version}`,
    ).trim();
    mkdirSync(join(scratch, 'root'));
    run(scratch, 'tar', '-xzf', archive, '-C', 'root', '--strip-components=1');
  });
}
