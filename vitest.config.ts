import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { LeftOutReporter } from './test/support/left-out-reporter.js';

const root = fileURLToPath(new URL('.', import.meta.url));
/** These boot other kernels, and have configurations of their own. */
const IN_GUESTS = 'test/{kernels,package,vm}/**';

/** Files that measure time without importing test/support/accuracy.ts. */
const ALSO_TIMED = [
  'test/interop/uplink-*.test.ts',
  'test/network/shaper.test.ts',
  'test/upgrade/from-release.test.ts',
];

const importsAccuracy = (file: string) =>
  readFileSync(join(root, file), 'utf8').includes("support/accuracy.js'");
const timed = readdirSync(join(root, 'test'), { recursive: true })
  .map((name) => `test/${name}`)
  .filter((file) => file.endsWith('.test.ts') && importsAccuracy(file))
  .concat(ALSO_TIMED);

const common = {
  // A network namespace belongs to a thread and koffi calls are synchronous: one process a file.
  pool: 'forks',
  testTimeout: 60_000,
  hookTimeout: 60_000,
};

// A file that measures time runs alone, after the others: another's load would show in its figures.
export default defineConfig({
  test: {
    reporters: ['default', new LeftOutReporter()],
    projects: [
      {
        test: {
          ...common,
          name: 'untimed',
          include: ['test/**/*.test.ts'],
          exclude: [IN_GUESTS, ...timed],
          // These often wait for the kernel, so three keep two CPUs busy.
          maxWorkers: 3,
          sequence: { groupOrder: 1 },
        },
      },
      {
        test: {
          ...common,
          name: 'timed',
          include: timed,
          exclude: [IN_GUESTS],
          maxWorkers: 1,
          maxConcurrency: 1,
          sequence: { groupOrder: 2 },
        },
      },
    ],
  },
});
