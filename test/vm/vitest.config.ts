import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { guestPool } from './machine/pool.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const SLOWDOWN = 6;
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => /^(NTPTC_.*|CI)$/.test(name)),
);

const FULL = ['test/{vm,bpf,network,control/bpf,control/kernel}/**/*.test.ts'];
const SHORT = [
  'test/vm/*.test.ts',
  'test/bpf/{tc,xdp}.test.ts',
  'test/control/kernel/lifecycle.test.ts',
];

export default defineConfig(async ({ mode }) => ({
  root,
  test: {
    include: mode === 'short' ? SHORT : FULL,
    pool: await guestPool(root),
    // One process runs all files, so that each module is loaded once.
    maxWorkers: 1,
    isolate: false,
    watch: false,
    env: { NTPTC_SLOWDOWN: String(SLOWDOWN), NTPTC_FUZZ_RUNS: '25', ...inherited },
    testTimeout: SLOWDOWN * 60_000,
    hookTimeout: SLOWDOWN * 60_000,
  },
}));
