import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { delimiter, dirname, isAbsolute, join } from 'node:path';
import type { Resources } from '../resources.js';
import { download, downloadFromSuite, run } from './apt.js';

/** Only root can write here, which matters because root runs what it holds. */
const DEFAULT_CACHE = '/var/cache/ntptc';

interface StockProgram {
  readonly debianPackage: string;
  readonly path: string;
  /** Set where no other program goes by the name, so that an installed one will do. */
  readonly searchPath?: boolean;
  /** A package whose private libraries it needs. They lie in a folder of that name. */
  readonly companion?: string;
}

const PROGRAMS = {
  chronyd: { debianPackage: 'chrony', path: 'usr/sbin/chronyd', searchPath: true },
  chronyc: { debianPackage: 'chrony', path: 'usr/bin/chronyc', searchPath: true },
  'ntp-daemon': { debianPackage: 'ntpd-rs/trixie', path: 'usr/bin/ntp-daemon' },
  ntpd: { debianPackage: 'ntpsec', path: 'usr/sbin/ntpd' },
  openntpd: { debianPackage: 'openntpd', path: 'usr/sbin/openntpd' },
  openssl: { debianPackage: 'openssl', path: 'usr/bin/openssl', searchPath: true },
  pppd: { debianPackage: 'ppp', path: 'usr/sbin/pppd' },
  prometheus: { debianPackage: 'prometheus', path: 'usr/bin/prometheus' },
  promtool: { debianPackage: 'prometheus', path: 'usr/bin/promtool' },
  ptp4l: { debianPackage: 'linuxptp', path: 'usr/sbin/ptp4l', searchPath: true },
  tayga: { debianPackage: 'tayga', path: 'usr/sbin/tayga', searchPath: true },
  timesyncd: {
    debianPackage: 'systemd-timesyncd',
    path: 'lib/systemd/systemd-timesyncd',
    companion: 'systemd',
  },
} satisfies Record<string, StockProgram>;

export type ProgramName = keyof typeof PROGRAMS;
export const PROGRAM_NAMES = Object.keys(PROGRAMS) as readonly ProgramName[];

/**
 * The command that runs one of Debian's daemons. Their packages conflict with each other and start
 * services, some of which steer the clock, so they are unpacked on first use and never installed.
 */
export function stockCommand(name: ProgramName): [string, ...string[]] {
  const { debianPackage, path, searchPath, companion }: StockProgram = PROGRAMS[name];
  const installed = searchPath && findOnPath(name);
  if (installed) return [installed];
  const root = unpacked(debianPackage);
  const folders = libraryFolders(root);
  if (companion) {
    const shared = libraryFolders(unpacked(companion));
    folders.push(...shared, ...shared.map((folder) => join(folder, companion)));
  }
  // Debian 13 has moved /lib below /usr.
  const program = [join(root, 'usr', path)].find(existsSync) ?? join(root, path);
  return ['env', `LD_LIBRARY_PATH=${folders.join(':')}`, program];
}

let labCache: string | undefined;

/** While this lab is open, packages that the cache lacks go into the lab, and vanish with it. */
export function unpackIntoLab(lab: Resources): void {
  labCache = join(lab.dir, 'packages');
  lab.defer(() => (labCache = undefined));
}

function findOnPath(name: string): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(isAbsolute);
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

function libraryFolders(root: string): string[] {
  return [join(root, 'lib'), join(root, 'usr/lib')]
    .filter(existsSync)
    .flatMap((parent) => readdirSync(parent).map((name) => join(parent, name)))
    .filter((folder) => folder.includes('-linux-', root.length));
}

/**
 * The folder with the package's files and those of the libraries that the system lacks. A package
 * of another Debian release is named as apt does it, `ntpd-rs/trixie`, and comes without libraries.
 */
export function unpacked(debianPackage: string): string {
  const [name = '', suite] = debianPackage.split('/');
  return unpackedAs(suite ? `${name}_${suite}` : name, (scratch) =>
    suite ? downloadFromSuite(suite, name, scratch) : download(name, scratch),
  );
}

/** A folder of the cache with the files of the archives that `fetch` puts into a scratch folder. */
export function unpackedAs(name: string, fetch: (scratch: string) => string[]): string {
  return cached(name, (scratch) => {
    for (const archive of fetch(scratch)) run(scratch, 'dpkg-deb', '--extract', archive, 'root');
  });
}

/** A folder of the cache. On first use, `make` makes it as `root` in a scratch folder. */
export function cached(name: string, make: (scratch: string) => void): string {
  const kept = join(process.env.NTPTC_CACHE || DEFAULT_CACHE, name);
  const root = labCache && !existsSync(kept) ? join(labCache, name) : kept;
  if (existsSync(root)) return root;
  mkdirSync(dirname(root), { recursive: true });
  const scratch = mkdtempSync(`${root}.partial-`);
  try {
    make(scratch);
    // The folder appears whole or not at all. Of parallel runs the first wins.
    renameSync(join(scratch, 'root'), root);
  } catch (cause) {
    if (!existsSync(root)) {
      const reason = cause instanceof Error ? cause.message.trim() : String(cause);
      const advice = `this needs apt and a Debian mirror, or the package's files in ${kept}`;
      throw new Error(`cannot unpack ${name}; ${advice}: ${reason}`, { cause });
    }
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  return root;
}
