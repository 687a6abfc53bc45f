import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // These need the guest's kernel, and have a configuration of their own.
    exclude: ['test/vm/**'],
    // A network namespace belongs to a thread and koffi calls are synchronous: one process a file.
    pool: 'forks',
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
