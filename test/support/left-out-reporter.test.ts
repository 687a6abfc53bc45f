import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';

const CONFIG = `
import { LeftOutReporter } from '${resolve('test/support/left-out-reporter.ts')}';
const pattern = /^(?!slow one)/;
const reporters = [new LeftOutReporter({ pattern, reason: 'too slow' })];
export default { test: { globals: true, testNamePattern: pattern, reporters } };`;

const TESTS = `
import { onlyIf } from '${resolve('test/support/only-if.ts')}';
it('runs', onlyIf(true, 'never said'), () => {});
describe.each([1])('card %d', onlyIf(false, 'no card'), () => it('sends', () => {}));
describe('slow', () => it('one', () => {}));
it.skip('forgotten', () => {});`;

function run(...args: string[]) {
  const root = mkdtempSync(join(tmpdir(), 'ntptc-reporter-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  writeFileSync(join(root, 'vitest.config.mjs'), CONFIG);
  writeFileSync(join(root, 'a.test.js'), TESTS);
  const vitest = resolve('node_modules/.bin/vitest');
  const { stdout, status } = spawnSync(vitest, ['run', ...args], { cwd: root, encoding: 'utf8' });
  return { lines: stdout.split('\n').filter(Boolean), status };
}

it('lists skipped tests by reason, and fails the run for one that has none', () => {
  expect(run()).toEqual({
    status: 1,
    lines: [
      'Left out (1): no card',
      '  a.test.js > card 1 > sends',
      'Left out (1): too slow',
      '  a.test.js > slow > one',
      expect.stringContaining('NO REASON GIVEN'),
      '  a.test.js > forgotten',
    ],
  });
});

it('says nothing of tests that -t leaves out', () => {
  expect(run('-t', 'runs')).toEqual({ status: 0, lines: [] });
});
