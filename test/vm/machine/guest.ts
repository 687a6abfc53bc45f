import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { copyFileSync, mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { debianKernel, kernelPackages, type Kernel } from './kernel.js';
import { startQemu } from './qemu.js';

/** With no udev in the guest, tun must be loaded for its device file to exist. */
const BOOT_MODULES = ['virtio_pci', 'virtio_console', '9pnet_virtio', '9p', 'overlay', 'tun'];

/**
 * Boots Debian's oldest 6.1 and runs `command` in it. QEMU's standard input and output lead to the
 * guest's one virtio serial port. `folder` gets the initramfs and `console.log`.
 */
export function bootGuest(folder: string, command: string[]): ChildProcessWithoutNullStreams {
  const kernel = debianKernel(process.env.NTPTC_VM_KERNEL || kernelPackages('6.1')[0]!);
  return startQemu(kernel, buildInitramfs(folder, kernel, command), [
    ['-m', '2G'],
    ['-smp', '2,maxcpus=4'],
    ['-serial', `file:${join(folder, 'console.log')}`],
    ['-virtfs', 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap'],
    ['-chardev', 'stdio,id=channel,signal=off'],
    ['-device', 'virtio-serial'],
    ['-device', 'virtserialport,chardev=channel'],
  ]);
}

function buildInitramfs(folder: string, kernel: Kernel, command: string[]): string {
  const tree = join(folder, 'initramfs');
  for (const name of ['bin', 'modules']) mkdirSync(join(tree, name), { recursive: true });
  copyFileSync('/bin/busybox', join(tree, 'bin/busybox'));
  copyFileSync(fileURLToPath(new URL('init', import.meta.url)), join(tree, 'init'));
  kernel.filesOf(...BOOT_MODULES).forEach((file, index) => {
    copyFileSync(file, join(tree, 'modules', `${100 + index}-${basename(file)}`));
  });
  const words = [kernel.release, realpathSync(kernel.modules), ...command];
  writeFileSync(join(tree, 'arguments'), `${words.join('\n')}\n`);
  return tree;
}
