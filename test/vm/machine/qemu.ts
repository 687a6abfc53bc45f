import { spawn, spawnSync, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { runCommand } from '../../../lab/command.js';
import type { Kernel } from './kernel.js';

const QEMU = 'qemu-system-x86_64';
const BARE = ['-nodefaults', '-no-user-config', '-display', 'none', '-nic', 'none', '-no-reboot'];
const KVM_TRIAL_MS = 4000;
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

let accelerator: string | undefined;

/** Boots the kernel with the folder `tree` as its initramfs. QEMU ends when this process does. */
export function startQemu(
  kernel: Kernel,
  tree: string,
  moreOptions: string[][],
): ChildProcessWithoutNullStreams {
  const initramfs = `${tree}.cpio`;
  const names = readdirSync(tree, { recursive: true }).sort().join('\n');
  runCommand('cpio', ['--create', '--format=newc', '-D', tree, '-O', initramfs], names);
  accelerator ??= kvmWorks(kernel) ? 'kvm' : 'tcg,thread=single';
  const options = [
    ['-accel', accelerator],
    ['-kernel', kernel.image],
    ['-initrd', initramfs],
    ['-append', KERNEL_ARGUMENTS.join(' ')],
    ...moreOptions,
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
