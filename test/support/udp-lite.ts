import { readFileSync } from 'node:fs';

/**
 * Recent kernels have no UDP-Lite sockets. On such a host the tests that need them run in the guest
 * instead: see test/vm/vitest.config.ts.
 */
export const HAS_UDP_LITE = /^UDP-Lite/m.test(readFileSync('/proc/net/protocols', 'utf8'));
