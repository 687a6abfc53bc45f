import { existsSync, rmSync, rmdirSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { removeBypasses } from './execute/bypasses.js';
import { prune } from './execute/converge.js';
import { removeDeadPins } from './execute/programs.js';
import { Layout } from './parts/layout.js';
import { requireOwnNamespace } from './observe/namespace.js';
import { Observation } from './observe/observation.js';
import { entriesOf, Owner } from './parts/owner.js';
import { isOnBpffs, requireCapabilities } from './sys/preflight.js';
import { withChangeLock } from './sys/lock.js';

/**
 * Removes all that the ntptc with this pin directory put in the kernel, and returns a line for each
 * thing. Filters and queues are found even if the pins have been lost.
 */
export async function detachAll(pinDir: string): Promise<string[]> {
  requireCapabilities('CAP_NET_ADMIN', 'CAP_BPF');
  const owner = new Owner(pinDir);
  return withChangeLock(owner, () => removeAll(owner));
}

async function removeAll(owner: Owner): Promise<string[]> {
  requireOwnNamespace(owner);
  const observed = await Observation.take(owner);
  const nothing = new Layout();
  return [
    ...removeBypasses(observed, nothing),
    ...(await prune(observed, nothing)),
    ...removeDeadPins(observed),
    ...removePins(owner),
  ];
}

/** Removes only ntptc's own entries, and only in a bpffs, so a mistyped --pin-dir does no harm. */
export function removePins(owner: Owner): string[] {
  const { pinDir, mapsDir, programsDir, namespaceDir, linksDir, clsactDir } = owner;
  if (!existsSync(linksDir) || !isOnBpffs(pinDir)) return [];
  for (const directory of [mapsDir, programsDir, namespaceDir])
    rmSync(directory, { recursive: true, force: true });
  const isMountPoint = statSync(pinDir).dev !== statSync(dirname(pinDir)).dev;
  for (const directory of [clsactDir, linksDir, ...(isMountPoint ? [] : [pinDir])]) {
    if (existsSync(directory) && entriesOf(directory).length === 0) rmdirSync(directory);
  }
  return [`removed the maps pinned in ${pinDir}`];
}
