import { createHash } from 'node:crypto';
import { closeSync, rmSync } from 'node:fs';
import type { KernelStats } from '../clock.js';
import type { Btf } from './btf.js';
import { counterLayoutOf, statsOf, wordMapping, type CounterLayout } from './counter-layout.js';
import type { MapPins } from './map-pins.js';
import type { BpfMap } from './map.js';
import { openPinnedMap, readNote, writeNote } from './pinned.js';

const KEY_SIZE = 8;

/** Counters are filed under the port's name, so they carry on when its interface is re-created. */
export function statsKey(portName: string): Buffer {
  return createHash('sha256').update(portName).digest().subarray(0, KEY_SIZE);
}

/** A `stats` map that another version of ntptc has left pinned, with a different layout. */
interface Predecessor {
  readonly path: string;
  readonly map: BpfMap;
  readonly mapping: ReadonlyMap<number, number>;
}

const notePath = (mapPath: string): string => `${mapPath}-layout`;

function openPredecessor(path: string, current: CounterLayout): Predecessor[] {
  const note = readNote(notePath(path));
  const map = note === undefined ? undefined : openPinnedMap(path);
  if (note === undefined || !map) return [];
  try {
    const layout = JSON.parse(note) as CounterLayout;
    if (map.shape.keySize === KEY_SIZE && map.shape.valueSize === 8 * layout.words) {
      return [{ path, map, mapping: wordMapping(layout, current) }];
    }
  } catch {
    // If the pinned layout cannot be parsed, the old map cannot be read, so it is ignored.
  }
  closeSync(map.fd);
  return [];
}

/**
 * The ports' counters. After an upgrade that changes their layout, the old counts stay in their own
 * map and are added to the new ones on each read. Copying them would race with the packets. This
 * way no count is lost or doubled, even if the upgrade is interrupted.
 */
export class Counters {
  private readonly layout: CounterLayout;
  private predecessors: Predecessor[] = [];

  constructor(
    private readonly map: BpfMap,
    btf: Btf,
    private readonly pins?: MapPins,
  ) {
    this.layout = counterLayoutOf(btf);
    if (!pins) return;
    const [path, note] = [notePath(pins.pathOf('stats')), JSON.stringify(this.layout)];
    if (readNote(path) !== note) {
      rmSync(path, { force: true, recursive: true });
      writeNote(path, note);
    }
    this.predecessors = pins
      .otherVersionsOf('stats')
      .flatMap((it) => openPredecessor(it, this.layout));
  }

  /** Starts counters at zero for ports that have none, and deletes those of unlisted ports. */
  keep(portNames: readonly string[]): void {
    const keys = portNames.map(statsKey);
    this.map.retain(keys);
    for (const { map } of this.predecessors) map.retain(keys);
    const zeros = Buffer.alloc(this.map.valueSize);
    const present = new Set(this.map.keys().map((key) => key.toString('hex')));
    for (const key of keys) if (!present.has(key.toString('hex'))) this.map.set(key, zeros);
  }

  /** Closes the old maps in which all counts are zero, and returns the pins still needed. */
  settle(): string[] {
    this.predecessors = this.predecessors.filter(({ map }) => {
      const used = map.keys().some((key) => map.sum(key)?.some(Boolean));
      if (!used) closeSync(map.fd);
      return used;
    });
    const paths = [this.pins?.pathOf('stats') ?? '', ...this.predecessors.map(({ path }) => path)];
    return paths.flatMap((path) => [path, notePath(path)]);
  }

  read(portName: string): KernelStats {
    const key = statsKey(portName);
    const totals = this.map.sum(key) ?? new BigUint64Array(this.layout.words);
    for (const { map, mapping } of this.predecessors) {
      const earlier = map.sum(key) ?? [];
      for (const [from, to] of mapping) totals[to] = (totals[to] ?? 0n) + (earlier[from] ?? 0n);
    }
    return statsOf(this.layout, totals);
  }

  close(): void {
    for (const { map } of this.predecessors.splice(0)) closeSync(map.fd);
  }
}
