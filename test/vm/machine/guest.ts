import { spawn, spawnSync, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { copyFileSync, mkdirSync, readdirSync, realpathSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runCommand } from '../../../lab/command.js';
import { debianKernel, type Kernel } from './kernel.js';

const QEMU = 'qemu-system-x86_64';
const BARE = ['-nodefaults', '-no-user-config', '-display', 'none', '-nic', 'none', '-no-reboot'];
const KVM_TRIAL_MS = 4000;
/** With no udev in the guest, tun must be loaded for its device file to exist. */
const BOOT_MODULES = ['virtio_pci', 'virtio_console', '9pnet_virtio', '9p', 'overlay', 'tun'];
const KERNEL_ARGUMENTS = [
  'console=ttyS0 quiet panic=-1 oops=panic',
  // Of four possible CPUs two are present and one is online: a second would slow emulation down.
  'maxcpus=1',
  // All of these cost an emulator dearly.
  'mitigations=off init_on_alloc=0 hardened_usercopy=off apparmor=0 cryptomgr.notests',
  // QEMU can reuse a program's translation only if it runs at the same address again.
  'norandmaps',
  // A busy host would make the kernel give up on its fastest clock.
  'tsc=reliable no_timer_check nowatchdog',
];

/**
 * Boots Debian's kernel and runs `command` in it. QEMU's standard input and output lead to the
 * guest's one virtio serial port. `folder` gets the initramfs and `console.log`.
 */
export function bootGuest(folder: string, command: string[]): ChildProcessWithoutNullStreams {
  const kernel = debianKernel();
  const options = [
    ['-accel', kvmWorks(kernel) ? 'kvm' : 'tcg,thread=single'],
    ['-m', '2G'],
    ['-smp', '2,maxcpus=4'],
    ['-kernel', kernel.image],
    ['-initrd', buildInitramfs(folder, kernel, command)],
    ['-append', KERNEL_ARGUMENTS.join(' ')],
    ['-serial', `file:${join(folder, 'console.log')}`],
    ['-virtfs', 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap'],
    ['-chardev', 'stdio,id=channel,signal=off'],
    ['-device', 'virtio-serial'],
    ['-device', 'virtserialport,chardev=channel'],
  ];
  return spawn('setpriv', ['--pdeathsig', 'KILL', QEMU, ...BARE, ...options.flat()]);
}

/**
 * Inside another virtual machine, KVM may accept a guest and then not run it. So the kernel must
 * get as far as missing its root file system.
 */
function kvmWorks({ image }: Kernel): boolean {
  const args = [...BARE, '-accel', 'kvm', '-m', '256M', '-kernel', image, '-serial', 'stdio'];
  const { stdout } = spawnSync(QEMU, [...args, '-append', 'console=ttyS0 quiet panic=-1'], {
    timeout: KVM_TRIAL_MS,
    killSignal: 'SIGKILL',
  });
  return String(stdout).includes('Unable to mount root');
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

  const archive = join(folder, 'initramfs.cpio');
  const names = readdirSync(tree, { recursive: true }).sort().join('\n');
  runCommand('cpio', ['--create', '--format=newc', '-D', tree, '-O', archive], names);
  return archive;
}
