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
  aptWithOwnState([suite], folder)('download', debianPackage);
  return archivesIn(folder);
}

/** A release of Debian for one architecture. Later suites, such as backports, take precedence. */
export interface Release {
  readonly suites: readonly string[];
  readonly architecture: string;
}

/**
 * Downloads packages with all that they depend on, less what `statusFile` lists as installed.
 * Returns the files' names.
 */
export function downloadWithDependencies(
  { suites, architecture }: Release,
  packages: readonly string[],
  folder: string,
  statusFile = '/dev/null',
): string[] {
  const options = [
    `APT::Architecture=${architecture}`,
    `APT::Architectures=${architecture}`,
    `Dir::State::status=${statusFile}`,
    `Dir::Cache::Archives=${folder}`,
  ];
  const apt = aptWithOwnState(suites, folder, options);
  const flags = ['--download-only', '--yes', '--no-install-recommends', '-t', suites.at(-1) ?? ''];
  apt('install', ...flags, ...packages);
  return archivesIn(folder);
}

/** Runs apt-get with its own sources and with lists in `folder`, so that the machine's stay as they are. */
function aptWithOwnState(
  suites: readonly string[],
  folder: string,
  more: readonly string[] = [],
): (...args: string[]) => string {
  const [lists, sources] = [join(folder, 'lists'), join(folder, 'sources.list')];
  for (const parent of [lists, folder]) mkdirSync(join(parent, 'partial'), { recursive: true });
  const mirror = debianMirror(folder);
  writeFileSync(sources, suites.map((suite) => `deb ${mirror} ${suite} main\n`).join(''));
  const options = [
    `Dir::State::Lists=${lists}`,
    `Dir::Etc::SourceList=${sources}`,
    'Dir::Etc::SourceParts=-',
    `Dir::Cache=${folder}`,
    'Acquire::Languages=none',
    ...more,
  ].flatMap((option) => ['-o', option]);
  const apt = (...args: string[]): string => run(folder, 'apt-get', ...options, ...args);
  apt('update');
  return apt;
}

/** The mirror of Debian's main archive that the machine itself uses. */
export function debianMirror(cwd: string): string {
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
