import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // These boot other kernels, and have configurations of their own.
    exclude: ['test/{kernels,package,vm}/**'],
    // A network namespace belongs to a thread and koffi calls are synchronous: one process a file.
    pool: 'forks',
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
