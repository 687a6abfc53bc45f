import { once } from 'node:events';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { runCommand } from '../../lab/command.js';
import type { Kernel } from '../vm/machine/kernel.js';
import { amd64 } from '../vm/machine/machines.js';
import { startQemu } from '../vm/machine/qemu.js';

const TIMEOUT_MS = 240_000;

export interface Report {
  /** The loader's effective capabilities, as /proc shows them. */
  readonly capabilities: string;
  /** For each object, `loaded`, or `refused` and the end of the log. */
  readonly outcomes: Record<string, string>;
}

/** Boots the kernel and loads the objects, given as name and path, under `setpriv`. */
export async function loadInGuest(
  kernel: Kernel,
  objects: Record<string, string>,
  setprivOptions: string[],
): Promise<Report> {
  const folder = mkdtempSync(join(tmpdir(), 'ntptc-kernels-'));
  try {
    const tree = join(folder, 'initramfs');
    fillInitramfs(tree, objects);
    writeFileSync(join(tree, 'setpriv-options'), setprivOptions.join(' '));
    const qemu = startQemu(amd64(kernel), tree, [
      ['-m', '512M'],
      ['-serial', 'stdio'],
      ['-serial', `file:${join(folder, 'report')}`],
    ]);
    const limit = setTimeout(() => qemu.kill('SIGKILL'), TIMEOUT_MS);
    const [log, complaint] = await Promise.all([
      text(qemu.stdout),
      text(qemu.stderr),
      once(qemu, 'close'),
    ]).finally(() => clearTimeout(limit));
    if (!log.includes('reboot: Restarting system')) {
      throw new Error(`the guest did not finish:\n${complaint}${log}`);
    }
    return parseReport(readFileSync(join(folder, 'report'), 'utf8'));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function fillInitramfs(tree: string, objects: Record<string, string>): void {
  const add = (source: string, target: string): void =>
    cpSync(source, join(tree, target), { dereference: true });
  add(fileURLToPath(new URL('init', import.meta.url)), 'init');
  add('/bin/busybox', 'bin/busybox');
  add('/usr/bin/setpriv', 'tools/setpriv');
  add('/usr/sbin/bpftool', 'tools/bpftool');
  const libraries = runCommand('ldd', ['/usr/bin/setpriv', '/usr/sbin/bpftool']);
  for (const path of new Set(libraries.match(/\/\S+(?= \(0x)/g))) add(path, path);
  for (const [name, path] of Object.entries(objects)) add(path, join('objects', name));
}

function parseReport(report: string): Report {
  const [capabilities = '', ...sections] = report.replaceAll('\r', '').split(/^== /m);
  const outcomes = sections.map((section) => /^(\S+) (.*)/s.exec(section.trim())!.slice(1));
  return { capabilities, outcomes: Object.fromEntries(outcomes) };
}
