import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { LeftOutReporter } from '../support/left-out-reporter.js';

export default defineConfig({
  root: fileURLToPath(new URL('../..', import.meta.url)),
  test: {
    include: ['test/package/*.test.ts'],
    maxWorkers: 2,
    reporters: ['verbose', new LeftOutReporter()],
    testTimeout: 1_800_000,
  },
});
