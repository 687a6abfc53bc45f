import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  root: fileURLToPath(new URL('../..', import.meta.url)),
  test: {
    include: ['test/package/*.test.ts'],
    maxWorkers: 2,
    reporters: 'verbose',
    testTimeout: 1_800_000,
  },
});
