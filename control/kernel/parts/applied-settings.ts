// The daemon leaves its settings beside the maps, so that `ntptc plan` can compare a file with them.
// The port table cannot serve for that: reading it back takes CAP_SYS_ADMIN.
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { readNote, SETTINGS_NOTE, writeNote } from '../../bpf/pinned.js';
import { resolveConfig } from '../../config/resolve.js';
import type { Settings } from '../../settings.js';
import type { Owner } from './owner.js';

export function recordSettings({ mapsDir }: Owner, settings: Settings): void {
  // `ntptc detach` may have removed the folder under a running daemon.
  if (!existsSync(mapsDir)) return;
  rmSync(join(mapsDir, SETTINGS_NOTE), { force: true });
  writeNote(join(mapsDir, SETTINGS_NOTE), serialize(settings).toString('base64'));
}

/** Undefined if the daemon has left none that this runtime can read. */
export function readAppliedSettings({ mapsDir }: Owner): Settings | undefined {
  try {
    const note = readNote(join(mapsDir, SETTINGS_NOTE)) ?? '';
    // A daemon of an earlier version leaves out the keys that it does not know.
    return {
      ...resolveConfig({}).settings,
      ...(deserialize(Buffer.from(note, 'base64')) as Settings),
    };
  } catch {
    return undefined;
  }
}
