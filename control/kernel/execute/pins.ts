import { existsSync, rmSync, rmdirSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { entriesOf, type Owner } from '../parts/owner.js';
import { isOnBpffs } from '../sys/preflight.js';

/** Removes only ntptc's own entries, and only in a bpffs, so a mistyped --pin-dir does no harm. */
export function removePins(owner: Owner): void {
  const { pinDir, mapsDir, programsDir, namespaceDir, linksDir, clsactDir } = owner;
  if (!existsSync(linksDir) || !isOnBpffs(pinDir)) return;
  for (const directory of [mapsDir, programsDir, namespaceDir])
    rmSync(directory, { recursive: true, force: true });
  const isMountPoint = statSync(pinDir).dev !== statSync(dirname(pinDir)).dev;
  for (const directory of [clsactDir, linksDir, ...(isMountPoint ? [] : [pinDir])]) {
    if (existsSync(directory) && entriesOf(directory).length === 0) rmdirSync(directory);
  }
}
