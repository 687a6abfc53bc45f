import { Value, ValueErrorType, type ValueError } from '@sinclair/typebox/value';
import type { OperatorError } from '../errors.js';
import { invalid, quote } from './errors.js';
import { ConfigSchema, EXPECTED, type Config } from './schema.js';
import { suggestion } from './suggest.js';

export type Mapping = Record<string, unknown>;

export function isMapping(value: unknown): value is Mapping {
  return (
    typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype
  );
}

/** Looks up a name that a user chose, which may be `constructor` or `__proto__`. */
export function own<T>(mapping: Record<string, T> | undefined, name: string): T | undefined {
  return mapping && Object.hasOwn(mapping, name) ? mapping[name] : undefined;
}

/** Checks keys and types against the schema. */
export function checkShape(input: unknown): Config {
  const value = fillEmptySections(input);
  if (Value.Check(ConfigSchema, value)) return value;
  throw explain(Value.Errors(ConfigSchema, value).First() as ValueError);
}

/** YAML reads a heading with nothing under it, such as `eth0:`, as null. */
export function fillEmptySections(input: unknown): unknown {
  if (!isMapping(input)) return input;
  const value = { ...input };
  if (value.protocols === null) value.protocols = {};
  if (value.awareServers === null) value.awareServers = [];
  if (value.exempt === null) value.exempt = [];
  if (value.ptp === null) value.ptp = {};
  if (value.ports === null) value.ports = {};
  if (isMapping(value.ports)) {
    const ports = Object.entries(value.ports);
    value.ports = Object.fromEntries(ports.map(([name, port]) => [name, port ?? {}]));
  }
  return value;
}

function explain(error: ValueError): OperatorError {
  // Of a union's choices, a mapping was meant for the one that is a mapping, whose error says more.
  const meant = ((error.schema.anyOf ?? []) as Mapping[]).findIndex(
    ({ type }) => type === 'object',
  );
  const inner = isMapping(error.value) && error.errors[meant]?.First();
  if (inner) return explain(inner);
  const key = error.path
    .split('/')
    .slice(1)
    .map((part) => part.replaceAll('~1', '/').replaceAll('~0', '~'));
  if (error.type === ValueErrorType.ObjectAdditionalProperties) {
    const known = Object.keys(error.schema.properties as Mapping);
    const hint = suggestion(key.at(-1), known) || `; the keys here are ${known.join(', ')}`;
    return invalid(key, `is not a known key${hint}`);
  }
  const choices = ((error.schema.anyOf ?? []) as Mapping[])
    .map((choice) => choice.const)
    .filter((choice) => typeof choice === 'string');
  const expected = String(error.schema[EXPECTED]);
  const hint = suggestion(error.value, choices);
  return invalid(key, `must be ${expected}, not ${describe(error.value)}${hint}`);
}

function describe(value: unknown): string {
  if (value === null || value === undefined) return 'empty';
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (Array.isArray(value)) return 'a list';
  return `a mapping of ${Object.keys(value).length} keys`;
}
