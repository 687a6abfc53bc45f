import { isMapping, own } from '../control/config/shape.js';
import { parseSyntax } from '../control/config/syntax.js';
import { decodeText } from '../control/config/text.js';
import { messageOf } from '../control/errors.js';
import { HttpError } from './problem.js';

export function parseBody(bytes: Buffer): unknown {
  const { text } = decodeText(bytes);
  try {
    JSON.parse(text);
  } catch (error) {
    throw new HttpError(400, `the body is not valid JSON: ${messageOf(error)}`);
  }
  // JSON.parse keeps the last of two equal keys without a word, and sets no limit on nesting.
  return parseSyntax(text).value;
}

/** Like JSON.stringify, but writes a bigint as a number with all of its digits. */
export function toJson(value: unknown): string {
  if (typeof value === 'bigint') return value.toString();
  if (Array.isArray(value)) return `[${value.map(toJson).join(',')}]`;
  if (!isMapping(value)) return JSON.stringify(value);
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .map(([name, member]) => `${JSON.stringify(name)}:${toJson(member)}`);
  return `{${members.join(',')}}`;
}

/**
 * RFC 7396, but a null that removes nothing stays unless `schema` knows its key, so that
 * validation reports a misspelt key.
 */
export function mergePatch(target: unknown, patch: unknown, schema: unknown): unknown {
  if (!isMapping(patch)) return patch;
  const result = new Map(isMapping(target) ? Object.entries(target) : []);
  for (const [name, value] of Object.entries(patch)) {
    const member = memberSchema(schema, name);
    if (value === null && member) result.delete(name);
    else result.set(name, mergePatch(result.get(name), value, member));
  }
  return Object.fromEntries(result);
}

/** Of a key that the schema lists, or of any key where the user chooses the names. */
function memberSchema(schema: unknown, name: string): unknown {
  if (!isMapping(schema)) return undefined;
  if (Array.isArray(schema.anyOf))
    return schema.anyOf.map((it) => memberSchema(it, name)).find(Boolean);
  if (isMapping(schema.patternProperties)) return Object.values(schema.patternProperties)[0];
  return isMapping(schema.properties) ? own(schema.properties, name) : undefined;
}
