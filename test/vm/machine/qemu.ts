import { spawn, spawnSync, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { runCommand } from '../../../lab/command.js';
import { cabling } from './cards.js';
import type { Kernel } from './kernel.js';
import type { Machine } from './machines.js';

const BARE = ['-nodefaults', '-no-user-config', '-display', 'none', '-nic', 'none', '-no-reboot'];
const KVM_TRIAL_MS = 4000;
const KERNEL_ARGUMENTS = [
  'quiet panic=-1 oops=panic',
  // Of four possible CPUs two are present and one is online: a second would slow emulation down.
  'maxcpus=1',
  // All of these cost an emulator dearly.
  'mitigations=off init_on_alloc=0 hardened_usercopy=off apparmor=0 cryptomgr.notests',
  // QEMU can reuse a program's translation only if it runs at the same address again.
  'norandmaps',
  // A busy host would make the kernel give up on its fastest clock.
  'tsc=reliable no_timer_check nowatchdog',
];

const ARM64_BOARD = [
  ['-machine', 'virt'],
  ['-cpu', 'cortex-a72'],
];

let hasKvm: boolean | undefined;

/** Boots the kernel with the folder `tree` as its initramfs. QEMU ends when this process does. */
export function startQemu(
  machine: Machine,
  tree: string,
  moreOptions: string[][],
): ChildProcessWithoutNullStreams {
  const initramfs = `${tree}.cpio`;
  const names = readdirSync(tree, { recursive: true }).sort().join('\n');
  runCommand('cpio', ['--create', '--format=newc', '-D', tree, '-O', initramfs], names);
  return startQemuFrom(machine, { initramfs }, moreOptions);
}

export function startQemuFrom(
  { architecture, kernel, qemu, cards }: Machine,
  { initramfs, kernelArguments = [] }: { initramfs: string; kernelArguments?: string[] },
  moreOptions: string[][],
): ChildProcessWithoutNullStreams {
  const isArm = architecture === 'arm64';
  const { wrapper, options: cardOptions } = cabling(cards);
  const options = [
    ...(isArm ? ARM64_BOARD : []),
    ['-accel', !isArm && (hasKvm ??= kvmWorks(kernel)) ? 'kvm' : 'tcg,thread=single'],
    ['-kernel', kernel.image],
    ['-initrd', initramfs],
    [
      '-append',
      [`console=${isArm ? 'ttyAMA0' : 'ttyS0'}`, ...KERNEL_ARGUMENTS, ...kernelArguments].join(' '),
    ],
    ...cardOptions,
    ...moreOptions,
  ];
  return spawn('setpriv', ['--pdeathsig', 'KILL', ...wrapper, ...qemu, ...BARE, ...options.flat()]);
}

/**
 * Inside another virtual machine, KVM may accept a guest and then not run it. So the kernel must
 * get as far as missing its root file system.
 */
function kvmWorks({ image }: Kernel): boolean {
  const args = [...BARE, '-accel', 'kvm', '-m', '256M', '-kernel', image, '-serial', 'stdio'];
  const { stdout } = spawnSync(
    'qemu-system-x86_64',
    [...args, '-append', 'console=ttyS0 quiet panic=-1'],
    {
      timeout: KVM_TRIAL_MS,
      killSignal: 'SIGKILL',
    },
  );
  return String(stdout).includes('Unable to mount root');
}
