import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';

const page = readFileSync('docs/reference/conformance.md', 'utf8');
const CITATION = /\]\(\.\.\/\.\.\/(test\/[^)]+)\)(?:: ((?:"[^"]+"(?:, )?)+))?/g;

it('cites only files and tests that exist', () => {
  const cited = [...page.matchAll(CITATION)].flatMap(([, file, names = '']) => {
    const source = readFileSync(file!, 'utf8');
    return [...names.matchAll(/"([^"]+)"/g)].map(([, name]) => ({
      file,
      name,
      found: [...'\'"`'].some((quote) => source.includes(quote + name + quote)),
    }));
  });
  expect(cited.filter(({ found }) => !found)).toEqual([]);
  expect(cited).toHaveLength(page.match(/"[^"]+"/g)!.length);
});

it('gives each requirement a test, or says why it has none', () => {
  const rows = page.split('\n').filter((line) => /^\| (?!Requirement|-)/.test(line));
  expect(rows).not.toHaveLength(0);
  const answered = /\]\((\.\.\/\.\.\/test\/|#)|\*\*(Not met|Does not apply)\*\*/;
  expect(rows.filter((row) => !answered.test(row))).toEqual([]);
});
