import { closeSync } from 'node:fs';
import { SystemError } from '../../ffi/libc.js';
import { infoOf, openPin, pin, withFd } from './descriptors.js';
import { BpfMap, createMap, MAP_TYPE, words, type MapShape } from './map.js';

/** The name, among the maps, of the note with the settings in force. */
export const SETTINGS_NOTE = 'settings';
const MAX_NOTE_BYTES = 1 << 22;
/** `struct bpf_map_info`, as far as the name. */
const INFO_WORDS = 10;
const NAME_OFFSET = 24;

function mapOf(fd: number): BpfMap {
  const info = infoOf(fd, INFO_WORDS);
  const [type = 0, , keySize = 0, valueSize = 0, maxEntries = 0, flags = 0] = info;
  const [name = ''] = Buffer.from(info.buffer, NAME_OFFSET).toString().split('\0');
  return new BpfMap(fd, { type, keySize, valueSize, maxEntries, flags, name });
}

/** Undefined unless a pin there can be opened. The caller closes the map's descriptor. */
export function openPinnedMap(path: string): BpfMap | undefined {
  try {
    return mapOf(openPin(path));
  } catch (error) {
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

export function pinnedShape(path: string): MapShape | undefined {
  const map = openPinnedMap(path);
  if (map) closeSync(map.fd);
  return map?.shape;
}

/** A bpffs holds no files, so a text is kept as the one value of a map. */
export function writeNote(path: string, text: string): void {
  const bytes = Buffer.from(text);
  const shape = { type: MAP_TYPE.array, name: 'note', keySize: 4, maxEntries: 1 };
  withFd(createMap({ ...shape, valueSize: bytes.length }), (fd) => {
    mapOf(fd).set(words(0), bytes);
    pin(fd, path);
  });
}

export function readNote(path: string): string | undefined {
  const map = openPinnedMap(path);
  if (!map) return undefined;
  const { name, keySize, valueSize } = map.shape;
  const isNote = name === 'note' && keySize === 4 && valueSize <= MAX_NOTE_BYTES;
  return withFd(map.fd, () => (isNote ? map.get(words(0))?.toString() : undefined));
}
