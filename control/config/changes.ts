import { isDeepStrictEqual } from 'node:util';
import { formatKey, type Key } from './errors.js';
import { isMapping, own } from './shape.js';

/** One line for each key that differs, such as `ports.wan0.id: 7 -> 9`. */
export function describeChanges(before: unknown, after: unknown, key: Key = []): string[] {
  if (isDeepStrictEqual(before, after)) return [];
  // A section that is left out is an empty one, but a port with no settings is still a port.
  const [old, next] = [before, after].map((side) => (key.length < 2 ? (side ?? {}) : side));
  if (!isMapping(old) || !isMapping(next)) {
    return [`${formatKey(key)}: ${show(before)} -> ${show(after)}`];
  }
  return Object.keys({ ...old, ...next }).flatMap((name) =>
    describeChanges(own(old, name), own(next, name), [...key, name]),
  );
}

function show(value: unknown): string {
  return value === undefined ? 'unset' : JSON.stringify(value);
}
