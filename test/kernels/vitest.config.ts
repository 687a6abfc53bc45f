import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { LeftOutReporter } from '../support/left-out-reporter.js';

export default defineConfig({
  root: fileURLToPath(new URL('../..', import.meta.url)),
  test: {
    include: ['test/kernels/*.test.ts'],
    reporters: ['verbose', new LeftOutReporter()],
    // The first run downloads and unpacks each kernel.
    hookTimeout: 600_000,
  },
});
