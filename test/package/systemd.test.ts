import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, it } from 'vitest';
import { BASELINE_BUILD_TIMEOUT_MS, buildBaseline } from '../../lab/ntptc/baseline.js';
import { Lab } from '../../lab/index.js';
import { debianMirror, download, run } from '../../lab/stock/apt.js';
import { cached } from '../../lab/stock/packages.js';
import { kernelIn, kernelPackages } from '../vm/machine/kernel.js';
import { amd64 } from '../vm/machine/machines.js';
import { startQemuFrom } from '../vm/machine/qemu.js';
import { debIn, stepsOf } from './report.js';

const SYSTEM = 'systemd-sysv,udev,dbus,initramfs-tools,kmod,linux-base,iproute2,procps';
const FOR_THE_TEST = 'chrony,iputils-ping,busybox';

const lab = new Lab();
afterAll(() => lab.close());

let releaseDeb;
beforeAll(async () => {
  const folder = join(dirname(await buildBaseline()), '../..');
  if (!existsSync(join(folder, 'build'))) run(folder, 'make', 'deb');
  releaseDeb = debIn(join(folder, 'build'), 'amd64');
}, BASELINE_BUILD_TIMEOUT_MS);

/** A stock system with no Node.js. debootstrap starts no service, and has mounts of its own here. */
function stockDebian(suite: string): string {
  return cached(`system-${suite}`, (scratch) => {
    // The release does not start on the kernel of Debian 12's main archive, so that gets its security update.
    const archives = suite === 'bookworm' ? download(kernelPackages('6.1').at(-1)!, scratch) : [];
    const kernel = archives.find((name) => name.startsWith('linux-image'));
    const packages = [SYSTEM, FOR_THE_TEST, ...(kernel ? [] : ['linux-image-amd64'])];
    const options = ['--variant=minbase', `--include=${packages.join()}`];
    run(
      scratch,
      'unshare',
      '--mount',
      'debootstrap',
      ...options,
      suite,
      'root',
      debianMirror(scratch),
    );
    if (!kernel) return;
    renameSync(join(scratch, kernel), join(scratch, 'root/tmp/kernel.deb'));
    run(scratch, 'chroot', 'root', 'dpkg', '--install', '/tmp/kernel.deb');
  });
}

function makeDisk(system: string, folder: string): string {
  const [root, disk] = [join(folder, 'root'), join(folder, 'disk')];
  run(folder, 'cp', '--archive', system, root);
  cpSync('test/package/guest', join(root, 'test'), { recursive: true });
  const files = {
    'today.deb': debIn('build', 'amd64'),
    'release.deb': releaseDeb,
    node: process.execPath,
  };
  for (const [name, path] of Object.entries(files)) cpSync(path, join(root, 'test', name));
  const units = join(root, 'etc/systemd/system');
  cpSync('test/package/guest/life.service', join(units, 'life.service'));
  symlinkSync('../life.service', join(units, 'multi-user.target.wants/life.service'));
  // Its configuration names public servers.
  symlinkSync('/dev/null', join(units, 'chrony.service'));
  writeFileSync(join(root, 'etc/fstab'), '/dev/vda / ext4 defaults 0 0\n');
  run(folder, 'mke2fs', '-q', '-t', 'ext4', '-d', root, disk, '3G');
  return disk;
}

async function boot(system: string, disk: string): Promise<string> {
  const kernel = kernelIn(system);
  const [report, log] = [`${disk}.report`, `${disk}.console`];
  const start = {
    initramfs: join(system, `boot/initrd.img-${kernel.release}`),
    kernelArguments: ['root=/dev/vda rw'],
  };
  const qemu = startQemuFrom(amd64(kernel), start, [
    ['-m', '1G'],
    ['-drive', `file=${disk},format=raw,if=virtio,cache=unsafe`],
    ['-serial', `file:${log}`],
    ['-serial', `file:${report}`],
  ]);
  await once(qemu, 'close');
  return readFileSync(report, 'utf8') || readFileSync(log, 'utf8');
}

it.concurrent.for(['bookworm', 'trixie'])(
  `on Debian %s: installs, sets up, corrects, upgrades from 0.1, reboots and purges`,
  async (suite, { expect, onTestFailed }) => {
    const [system, folder] = [stockDebian(suite), join(lab.dir, suite)];
    mkdirSync(folder);
    const disk = makeDisk(system, folder);
    const report = (await boot(system, disk)) + (await boot(system, disk));
    onTestFailed(() => console.log(report));
    const steps = stepsOf(report);

    expect.soft(steps.install).toMatch(/run: ntptc setup\n(Processing triggers.*\n)*status 0/);
    for (const name of ['idle', 'restarts'])
      expect.soft(steps[name]).toMatch(/(?=.*NRestarts=0).*ActiveState=active/s);
    expect.soft(steps.setup).toMatch(/The service has accepted it.*\nstatus 0/);
    expect.soft(steps.reload).toMatch(/good file accepted.*typo refused.*ActiveState=active/s);
    for (const name of ['working', 'upgraded', 'rebooted'])
      expect.soft(steps[name]).toMatch(/^Working for 1 client/);
    expect
      .soft(steps.typo)
      .toMatch(/(?=.*NRestarts=0)(?=.*ExecMainStatus=78).*ActiveState=failed/s);
    for (const name of ['purged', 'purged-again']) expect.soft(steps[name]).toBe('status 0\n');

    const figure = (pattern) => Number(pattern.exec(steps.upgrade)?.[1]);
    expect.soft(steps.upgrade).not.toMatch(/error|did not start/);
    expect.soft(figure(/before (\d+)/)).toBeGreaterThan(0);
    expect.soft(figure(/after (\d+)/)).toBeGreaterThan(figure(/before (\d+)/));
    // One echo may be on its way as ping is stopped.
    expect
      .soft(figure(/(\d+) packets transmitted/) - figure(/(\d+) received/))
      .toBeLessThanOrEqual(1);
  },
);
