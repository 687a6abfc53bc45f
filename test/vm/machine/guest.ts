import { execFileSync, type ChildProcessWithoutNullStreams } from 'node:child_process';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Machine } from './machines.js';
import { startQemu } from './qemu.js';

/** With no udev in the guest, tun must be loaded for its device file to exist. */
const BOOT_MODULES = ['virtio_pci', 'virtio_console', '9pnet_virtio', '9p', 'overlay', 'tun'];

export interface Boot {
  /** Gets the initramfs and `console.log`. */
  readonly folder: string;
  /** Becomes process 1. */
  readonly command: readonly string[];
  /** Folders of the host, by their path in the guest. */
  readonly shared?: Readonly<Record<string, string>>;
  readonly options?: string[][];
}

/** QEMU's standard input and output lead to the guest's one virtio serial port. */
export function bootGuest(machine: Machine, boot: Boot): ChildProcessWithoutNullStreams {
  return startQemu(machine, buildInitramfs(machine, boot), [
    ['-m', '2G'],
    ['-smp', machine.architecture === 'amd64' ? '2,maxcpus=4' : '1'],
    ['-serial', `file:${join(boot.folder, 'console.log')}`],
    ['-virtfs', 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap'],
    ['-chardev', 'stdio,id=channel,signal=off'],
    ['-device', 'virtio-serial'],
    ['-device', 'virtserialport,chardev=channel'],
    ...(boot.options ?? []),
  ]);
}

function buildInitramfs(
  { architecture, kernel, root }: Machine,
  { folder, command, shared }: Boot,
): string {
  const tree = join(folder, 'initramfs');
  for (const name of ['bin', 'modules']) mkdirSync(join(tree, name), { recursive: true });
  const busybox = architecture === 'amd64' ? '/bin/busybox' : join(root, 'usr/bin/busybox');
  copyFileSync(busybox, join(tree, 'bin/busybox'));
  copyFileSync(fileURLToPath(new URL('init', import.meta.url)), join(tree, 'init'));
  kernel.filesOf(...BOOT_MODULES).forEach((file, index) => {
    const bytes = file.endsWith('.xz')
      ? execFileSync('xzcat', [file], { maxBuffer: Infinity })
      : readFileSync(file);
    writeFileSync(join(tree, 'modules', `${100 + index}-${basename(file, '.xz')}`), bytes);
  });
  const folders = { [`/usr/lib/modules/${kernel.release}`]: kernel.modules, ...shared };
  const mounts = Object.entries(folders)
    .filter(([, source]) => existsSync(source))
    .flatMap(([target, source]) => [target, realpathSync(source)]);
  const files = { root: [realpathSync(root)], mounts, command };
  for (const [name, lines] of Object.entries(files))
    writeFileSync(join(tree, `${name}.txt`), `${lines.join('\n')}\n`);
  return tree;
}
