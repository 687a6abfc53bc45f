import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { LeftOutReporter } from './test/support/left-out-reporter.js';

const root = fileURLToPath(new URL('.', import.meta.url));
/** These boot other kernels, and have configurations of their own. */
const IN_GUESTS = 'test/{kernels,package,vm}/**';

/** These measure time too, and either keep a CPU busy or depend on a prompt wake-up. */
const ALONE = [
  'test/cli/demo.test.ts',
  'test/differential/flood.test.ts',
  'test/interop/{uplink-*,ntpsec,roles-clients}.test.ts',
  'test/network/{going-first,hold,line,shaper,sqm}.test.ts',
  'test/upgrade/from-release.test.ts',
];

const importsAccuracy = (file: string) =>
  readFileSync(join(root, file), 'utf8').includes("support/accuracy.js'");
const timed = readdirSync(join(root, 'test'), { recursive: true })
  .map((name) => `test/${name}`)
  .filter((file) => file.endsWith('.test.ts') && importsAccuracy(file));

const common = {
  // A network namespace belongs to a thread and koffi calls are synchronous: one process a file.
  pool: 'forks',
  testTimeout: 60_000,
  hookTimeout: 60_000,
};

// Files that measure time run after the others, with at least a CPU each.
export default defineConfig({
  test: {
    reporters: ['default', new LeftOutReporter()],
    projects: [
      {
        test: {
          ...common,
          name: 'untimed',
          include: ['test/**/*.test.ts'],
          exclude: [IN_GUESTS, ...timed, ...ALONE],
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
          exclude: [IN_GUESTS, ...ALONE],
          maxWorkers: 2,
          maxConcurrency: 1,
          sequence: { groupOrder: 2 },
        },
      },
      {
        test: {
          ...common,
          name: 'alone',
          include: ALONE,
          maxWorkers: 1,
          maxConcurrency: 1,
          sequence: { groupOrder: 3 },
        },
      },
    ],
  },
});
