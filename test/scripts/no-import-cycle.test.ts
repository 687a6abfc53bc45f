import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Linter } from 'eslint';
import { expect, it, onTestFinished } from 'vitest';
import rule from '../../scripts/no-import-cycle.js';

/** Lints a.ts, which imports b.ts, which imports c.ts. */
function messagesWith(lastFile: string): string[] {
  const cwd = mkdtempSync(join(tmpdir(), 'ntptc-cycle-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const files = { 'a.ts': "import './b.js';", 'b.ts': "import './c.js';", 'c.ts': lastFile };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  const config = {
    files: ['*.ts'],
    plugins: { local: { rules: { rule } } },
    rules: { 'local/rule': 'error' },
  };
  return new Linter({ cwd })
    .verify(files['a.ts'], config, join(cwd, 'a.ts'))
    .map((it) => it.message);
}

it('refuses a circle of imports, even one that only a type closes', () => {
  expect(messagesWith("import type { A } from './a.js';")).toEqual([
    'Imports run in a circle: b.ts → c.ts → a.ts',
  ]);
});

it('accepts a chain', () => {
  expect(messagesWith('')).toEqual([]);
});
