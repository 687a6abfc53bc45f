import { readFileSync } from 'node:fs';
import { onlyIf } from './only-if.js';

/**
 * Recent kernels have no UDP-Lite sockets. On such a host the tests that need them run in the guest
 * instead: see test/vm/vitest.config.ts.
 */
export const HAS_UDP_LITE = /^UDP-Lite/m.test(readFileSync('/proc/net/protocols', 'utf8'));

export const IF_UDP_LITE = onlyIf(
  HAS_UDP_LITE,
  'this kernel has no UDP-Lite sockets; run by make test-vm',
);
