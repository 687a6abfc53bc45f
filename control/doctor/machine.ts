import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Datapath, OBJECT_PATH } from '../bpf/datapath.js';
import { native } from '../bpf/libbpf.js';
import { BpfObject } from '../bpf/object.js';
import { kernelIsSupported, VerifierRefusal } from '../bpf/refusal.js';
import { VLAN_AWARE_PATH } from '../bpf/vlan-aware.js';
import { run } from '../kernel/sys/iproute2.js';
import { isOnBpffs, requireBpffs, requireCapabilities } from '../kernel/sys/preflight.js';
import { ok, verdictOfError, type Verdict } from './finding.js';

const CLOCK_SOURCES = '/sys/devices/system/clocksource/clocksource0';
const SLOW = 'takes about a microsecond to read, twice for each timing packet';
const COARSE = 'moves only once a timer tick, so corrections are wrong by milliseconds';
const POOR_CLOCK_SOURCES = new Map([
  ['hpet', SLOW],
  ['acpi_pm', SLOW],
  ['pit', SLOW],
  ['jiffies', COARSE],
  ['refined-jiffies', COARSE],
]);

const libbpfMajor = native<[], number>('uint32_t libbpf_major_version()');
const libbpfMinor = native<[], number>('uint32_t libbpf_minor_version()');

const isAtLeast = (version: string, least: string): boolean =>
  version.localeCompare(least, 'en', { numeric: true }) >= 0;

/** Vendors port BPF features to old kernels, so it is loading the programs that decides. */
export function checkKernel(release: string): Verdict {
  if (kernelIsSupported(release)) return ok(`Linux ${release}`);
  const message = `Linux ${release} is older than any that ntptc is tested on`;
  return { status: 'warning', message, fix: 'boot Linux 6.1 or later' };
}

export function checkLibbpf(): Verdict {
  const version = `${libbpfMajor()}.${libbpfMinor()}`;
  if (isAtLeast(version, '1.1')) return ok(`version ${version}`);
  const fix = 'install libbpf 1.1 or later (Debian: libbpf1)';
  return { status: 'error', message: `version ${version} is too old`, fix };
}

export async function checkIproute(): Promise<Verdict> {
  const [banner] = await Promise.all([run('ip', ['-V']), run('tc', ['-V'])]);
  const version = /iproute2-([\w.]+)/.exec(banner)?.[1];
  if (version) return ok(`version ${version}`);
  return { status: 'error', message: 'the ip command is not from iproute2', fix: 'install it' };
}

export function checkBpffs(pinDir: string): Verdict {
  if (!isOnBpffs(pinDir) && isHidden(pinDir)) {
    return { status: 'unknown', message: `${pinDir} is closed to you`, fix: 'run doctor as root' };
  }
  requireBpffs(pinDir);
  return ok(`${pinDir} is on a BPF file system`);
}

function isHidden(path: string): boolean {
  try {
    statSync(path);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EACCES';
  }
}

export function checkCapabilities(): Verdict {
  const needed = ['CAP_NET_ADMIN', 'CAP_BPF', 'CAP_PERFMON'] as const;
  requireCapabilities(...needed);
  return ok(needed.join(', '));
}

/**
 * Unpinned and unattached, the programs and their maps are gone once closed. The daemon needs only
 * the data path's object, so the refusal of another one in `folder` is a warning.
 */
export function checkPrograms(folder = dirname(OBJECT_PATH)): Verdict {
  Datapath.open().close();
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
    const path = join(folder, name);
    // The kernel takes the VLAN-aware program only for a particular device.
    const isDue = name.endsWith('.bpf.o') && ![OBJECT_PATH, VLAN_AWARE_PATH].includes(path);
    const refusal = isDue && verifierRefusalOf(path);
    if (refusal) return verdictOfError('warning', refusal);
  }
  return ok('the kernel accepts the BPF programs');
}

/** Other failures, such as a kernel without tracepoints, are for the check of that feature. */
function verifierRefusalOf(path: string): VerifierRefusal | undefined {
  const object = BpfObject.open(path);
  try {
    object.load();
    return undefined;
  } catch (error) {
    return error instanceof VerifierRefusal ? error : undefined;
  } finally {
    object.close();
  }
}

export function checkClockSource(folder = CLOCK_SOURCES): Verdict {
  if (!existsSync(folder)) {
    return { status: 'unknown', message: `${folder} is missing`, fix: 'mount sysfs on /sys' };
  }
  const read = (file: string): string => readFileSync(`${folder}/${file}`, 'utf8').trim();
  const current = read('current_clocksource');
  const flaw = POOR_CLOCK_SOURCES.get(current);
  if (!flaw) return ok(current);
  const better = read('available_clocksource')
    .split(' ')
    .find((name) => !POOR_CLOCK_SOURCES.has(name));
  const fix = better
    ? `boot with clocksource=${better}`
    : '"dmesg | grep -i clocksource" tells why there is no better one; a firmware update may help';
  return { status: 'warning', message: `${current} ${flaw}`, fix };
}
