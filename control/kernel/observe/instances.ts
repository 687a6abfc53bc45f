// Finds the tcx programs that belong to an ntptc with another pin directory.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { programNameOf } from '../../bpf/links.js';
import { type Owner, PROGRAM_PREFIX } from '../parts/owner.js';

const MAX_DEPTH = 4;

function bpfMounts(): string[] {
  const unescape = (path: string): string =>
    path.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  return readFileSync('/proc/self/mounts', 'utf8')
    .split('\n')
    .map((line) => line.split(' '))
    .filter(([, , type]) => type === 'bpf')
    .map(([, path = '']) => unescape(path));
}

function foldersIn(path: string): string[] {
  try {
    return readdirSync(path, { withFileTypes: true })
      .filter((entry) => entry.isDirectory())
      .map(({ name }) => join(path, name));
  } catch {
    // Another user's, or removed just now.
    return [];
  }
}

function isPinnedBelow(path: string, programId: number, ours: Owner, depth = 0): boolean {
  if (path === ours.pinDir) return false;
  if (existsSync(join(path, 'links')) && existsSync(join(path, 'programs', String(programId))))
    return true;
  return (
    depth < MAX_DEPTH && foldersIn(path).some((it) => isPinnedBelow(it, programId, ours, depth + 1))
  );
}

/** The answers for the programs of the last call. A program never changes its owner. */
let known = new Map<string, boolean>();

/**
 * Reading a program's name takes CAP_SYS_ADMIN, which the service lacks. But every ntptc pins its
 * programs under their IDs, so without the name it is looked for in the BPF file systems.
 */
export function programsOfOtherInstances(programIds: readonly number[], ours: Owner): Set<number> {
  const isOther = (id: number): boolean =>
    programNameOf(id)?.startsWith(PROGRAM_PREFIX) ??
    bpfMounts().some((mount) => isPinnedBelow(mount, id, ours));
  const keyOf = (id: number): string => `${id} ${ours.pinDir}`;
  const ids = [...new Set(programIds)];
  known = new Map(ids.map((id) => [keyOf(id), known.get(keyOf(id)) ?? isOther(id)]));
  return new Set(ids.filter((id) => known.get(keyOf(id))));
}
