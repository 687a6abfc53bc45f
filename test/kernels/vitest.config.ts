import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  root: fileURLToPath(new URL('../..', import.meta.url)),
  test: {
    include: ['test/kernels/*.test.ts'],
    reporters: 'verbose',
    // The first run downloads and unpacks each kernel.
    hookTimeout: 600_000,
  },
});
