import fc from 'fast-check';
import { expect, test } from 'vitest';
import { rewrite } from '../../../control/config/rewrite.js';
import type { Config } from '../../../control/config/schema.js';
import { checkShape } from '../../../control/config/shape.js';
import { parseSyntax } from '../../../control/config/syntax.js';
import { SAMPLE } from './fixtures.js';

const read = (text: string) => checkShape(parseSyntax(text).value);

function edit(text: string, change: (config: Required<Config>) => unknown) {
  const config = JSON.parse(JSON.stringify(read(text)));
  change(config);
  return rewrite(text, config);
}

test.each<[string, Parameters<typeof edit>[1], string, string]>([
  ['a number', (c) => (c.ports.lan0!.id = 9), 'id: 7', 'id: 9'],
  ['a hex number', (c) => (c.fieldType = 0xf5aa), '0xF506', '0xF5AA'],
  ['a flow mapping', (c) => (c.protocols.ntpv5 = false), 'true }', 'true, ntpv5: false }'],
  ['an empty port', (c) => (c.ports.eth2!.id = 1), 'spare\n', 'spare\n        id: 1\n'],
  ['a new port', (c) => (c.ports.b = { id: 1 }), 'spare\n', 'spare\n    b:\n        id: 1\n'],
  ['a removed port', (c) => delete c.ports.eth2, '    eth2:   # spare\n', ''],
])('%s changes and every other byte stays', (_, change, before, after) => {
  expect(edit(SAMPLE, change)).toBe(SAMPLE.replace(before, after));
});

test('JSON stays JSON, with its indentation', () => {
  const json = (id: number) => `${JSON.stringify({ ports: { a: { id } } }, null, 4)}\n`;
  expect(edit(json(1), (c) => (c.ports.a!.id = 2))).toBe(json(2));
});

test('changing an anchored port leaves its aliases as they were', () => {
  const text = 'ports:\n  a: &a\n    id: 1\n  b: *a\n  c:\n    <<: *a\n';
  const { ports } = read(edit(text, (c) => (c.ports.a!.id = 2)));
  expect(ports).toEqual({ a: { id: 2 }, b: { id: 1 }, c: { id: 1 } });
  expect(() => edit(text, (c) => delete c.ports.a)).toThrow('make it in the file');
});

test('any series of documents can be written over any layout', () => {
  const some = <T>(model: { [K in keyof T]: fc.Arbitrary<T[K]> }) =>
    fc.record(model, { requiredKeys: [], noNullPrototype: true });
  const name = fc.constantFrom('lan0', 'wan0', 'eth2', '__proto__', '010', 'a"b', '#', '<<', '[a,');
  const port = some({
    id: fc.constantFrom(0, 7, '0x1F'),
    maxCorrection: fc.constantFrom('1s', '2 ms'),
    queue: fc.oneof(
      fc.constant({ rate: '1mbit' }),
      name.map((device) => ({ device })),
    ),
  });
  const config = some({
    fieldType: fc.nat(0xffff),
    protocols: some({ ntpv4: fc.boolean() }),
    awareServers: fc.constantFrom([], ['::/0'], ['10.0.0.0/8', '::/0']),
    ports: fc.array(fc.tuple(name, port), { maxLength: 4 }).map(Object.fromEntries),
  }).map((rest) => ({ version: 1 as const, ...rest }));
  const layout = fc.constantFrom(
    SAMPLE,
    'version: 1\nawareServers:\n- 10.0.0.0/8\nports:',
    '{ version: 1, ports: {lan0, wan0: , eth2: {id: 1},}, }',
  );
  fc.assert(
    fc.property(layout, fc.array(config, { maxLength: 3 }), (text, configs) => {
      for (const next of configs) {
        text = rewrite(text, next);
        expect(read(text)).toEqual(next);
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});
