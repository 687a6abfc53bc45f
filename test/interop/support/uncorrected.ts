import { expect } from 'vitest';
import { runProbe } from '../../../lab/ntptc/hosts.js';
import type { Host } from '../../../lab/index.js';
import { expectNoOffset, SAMPLES } from '../../support/accuracy.js';

/** Expects `ntptc probe` to measure the server without corrections, and to give this reason. */
export async function expectUncorrected(client: Host, server: Host, reason: RegExp) {
  const pace = ['--count', String(SAMPLES), '--interval', '20ms'];
  const { exchanges, remarks } = await runProbe(client.ns, server.ipv4, ...pace);

  expect(remarks).toMatch(reason);
  expect(exchanges.map(({ corrected }) => corrected)).toEqual(Array(SAMPLES).fill(false));
  for (const { offsetNs, rawOffsetNs } of exchanges) expect(offsetNs).toBe(rawOffsetNs);
  expectNoOffset(exchanges);
}
