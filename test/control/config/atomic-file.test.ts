import { readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { finishOverwrite } from '../../../control/config/atomic-file.js';
import { tempFile } from './fixtures.js';

const NEW = 'ports: {}\n';

it.each([
  ['completes a write that left the end of the old text', `${NEW}  wan0:\n`, 60, NEW],
  ['completes a write that had not begun', 'ports:\n  lan0:\n', -60, NEW],
  ['leaves a file that has been edited since', 'hold: false\n', 60, 'hold: false\n'],
])('%s', async (_, found, secondsAfterJournal, expected) => {
  const path = tempFile(found);
  writeFileSync(join(dirname(path), '.ntptc.yaml.ntptc-journal'), NEW);
  const changedAt = Date.now() / 1000 + secondsAfterJournal;
  utimesSync(path, changedAt, changedAt);

  await finishOverwrite(path);

  expect(readFileSync(path, 'utf8')).toBe(expected);
  expect(readdirSync(dirname(path))).toEqual(['ntptc.yaml']);
});
