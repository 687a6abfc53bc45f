import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { guestPool } from './machine/pool.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const SLOWDOWN = 6;
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => /^(NTPTC_.*|CI)$/.test(name)),
);

/** The host's kernel may have no UDP-Lite sockets. */
const UDP_LITE = [
  'test/host/udp/{primitives,multicast,error-queue,refusals}.test.ts',
  'test/network/udp-lite.test.ts',
];
const FULL = [
  ...UDP_LITE,
  'test/{cli/respond,interop/tshark}.test.ts',
  'test/{vm,bpf,network,control/bpf,control/kernel}/**/*.test.ts',
  'test/faults/{repairs,stopped-queues}.test.ts',
];
const SHORT = [
  ...UDP_LITE,
  'test/vm/*.test.ts',
  'test/bpf/tc.test.ts',
  'test/control/kernel/lifecycle.test.ts',
  'test/faults/stopped-queues.test.ts',
];
/** Of the slow lifecycle tests that run once for each kind of attachment, this keeps only one. */
const SHORT_NAMES = /^(?!with \w+ TC attachment)|^with default .* across a restart/;

export default defineConfig(async ({ mode }) => ({
  root,
  test: {
    ...(mode === 'short' ? { include: SHORT, testNamePattern: SHORT_NAMES } : { include: FULL }),
    pool: await guestPool(root),
    // One process runs all files, so that each module is loaded once.
    maxWorkers: 1,
    isolate: false,
    watch: false,
    env: { NTPTC_SLOWDOWN: String(SLOWDOWN), ...inherited },
    testTimeout: SLOWDOWN * 60_000,
    hookTimeout: SLOWDOWN * 60_000,
  },
}));
