import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { BpfObject } from './object.js';
import { pinnedShape } from './pinned.js';

/**
 * For each map, the variables whose types also go into its version. Its values depend on these
 * types, but its definition does not name them: an enum that is stored as a number, for example.
 */
const IMPLIED_TYPES: Readonly<Record<string, readonly string[]>> = {
  ports: ['port_layout', 'shared_enums'],
  reports: ['shared_enums'],
  round_trips: ['shared_enums'],
  stats: ['shared_enums'],
};

/**
 * Pins each map as NAME-VERSION, where the version is a hash of its layout in the object's BTF. A
 * map with another layout therefore has another name, and can neither be misread nor block a load.
 */
export class MapPins {
  private readonly current = new Map<string, string>();

  /** Prepares an object that is yet to be loaded. */
  constructor(
    readonly directory: string,
    object: BpfObject,
    names: readonly string[],
  ) {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    for (const name of names) {
      const layout = createHash('sha256').update(object.btf.spell(name));
      for (const variable of IMPLIED_TYPES[name] ?? []) layout.update(object.btf.spell(variable));
      const path = join(directory, `${name}-${layout.digest('hex').slice(0, 12)}`);
      // Remove a pin of this name that is not the expected map. Running programs are unaffected.
      if (!isDeepStrictEqual(pinnedShape(path), object.shapeOf(name))) remove(path);
      object.pinMap(name, path);
      this.current.set(name, path);
    }
  }

  pathOf(name: string): string {
    return this.current.get(name) ?? '';
  }

  versionOf(name: string): string {
    return this.pathOf(name).split('-').at(-1) ?? '';
  }

  /** The pins of a map in other layouts. */
  otherVersionsOf(name: string): string[] {
    const version = new RegExp(`/${name}-[0-9a-f]+$`);
    return this.paths().filter((path) => version.test(path) && path !== this.pathOf(name));
  }

  /** Unpins all but the current maps and `kept`. */
  removeOthers(kept: readonly string[]): void {
    const wanted = new Set([...this.current.values(), ...kept]);
    for (const path of this.paths()) if (!wanted.has(path)) remove(path);
  }

  private paths(): string[] {
    return readdirSync(this.directory).map((name) => join(this.directory, name));
  }
}

function remove(path: string): void {
  rmSync(path, { force: true, recursive: true });
}
