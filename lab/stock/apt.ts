import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const TIMEOUT_MS = 300_000;

/** Downloads a package, and the libraries that the system lacks. Returns the files' names. */
export function download(debianPackage: string, folder: string): string[] {
  const apt = (...args: string[]): string => run(folder, 'apt-get', ...args);
  const attempt = (): void => {
    const plan = apt('install', '--simulate', '--no-install-recommends', debianPackage);
    // A library that is merely out of date has its present version in square brackets.
    const missingLibraries = plan.match(/(?<=^Inst )lib\S+(?= \()/gm) ?? [];
    apt('download', debianPackage, ...missingLibraries);
  };
  try {
    attempt();
  } catch {
    // A fresh machine has no package lists, and old lists name files that the mirror has dropped.
    apt('update');
    attempt();
  }
  return archivesIn(folder);
}

/** Downloads one package of a Debian release that the machine's sources need not list. */
export function downloadFromSuite(suite: string, debianPackage: string, folder: string): string[] {
  aptWithOwnState(suite, folder)('download', debianPackage);
  return archivesIn(folder);
}

/** Runs apt-get with one source and with lists in `folder`, so that the machine's stay as they are. */
function aptWithOwnState(suite: string, folder: string): (...args: string[]) => string {
  const [lists, sources] = [join(folder, 'lists'), join(folder, 'sources.list')];
  mkdirSync(join(lists, 'partial'), { recursive: true });
  writeFileSync(sources, `deb ${debianMirror(folder)} ${suite} main\n`);
  const options = [
    `Dir::State::Lists=${lists}`,
    `Dir::Etc::SourceList=${sources}`,
    'Dir::Etc::SourceParts=-',
    `Dir::Cache=${folder}`,
    'Acquire::Languages=none',
  ].flatMap((option) => ['-o', option]);
  const apt = (...args: string[]): string => run(folder, 'apt-get', ...options, ...args);
  apt('update');
  return apt;
}

/** The mirror of Debian's main archive that the machine itself uses. */
function debianMirror(cwd: string): string {
  const find = (): string | undefined =>
    /.+/.exec(run(cwd, 'apt-get', 'indextargets', '--format', '$(REPO_URI)', 'Label: Debian'))?.[0];
  // A fresh machine has no package lists, and only they say which source is Debian's.
  if (!find()) run(cwd, 'apt-get', 'update');
  const mirror = find();
  if (!mirror) throw new Error("none of apt's sources is a Debian mirror");
  return mirror;
}

function archivesIn(folder: string): string[] {
  return readdirSync(folder).filter((name) => name.endsWith('.deb'));
}

/** Runs a step that may take minutes, and returns its output. */
export function run(cwd: string, program: string, ...args: string[]): string {
  const options = { cwd, encoding: 'utf8', stdio: 'pipe', timeout: TIMEOUT_MS } as const;
  return execFileSync(program, args, options);
}
