import { expect } from 'vitest';
import { median } from '../../../host/statistics.js';
import { runProbe } from '../../../lab/hosts.js';
import type { Host } from '../../../lab/index.js';
import { TOLERANCE_NS } from './network.js';

/** Expects `ntptc probe` to measure the server without corrections, and to give this reason. */
export async function expectUncorrected(client: Host, server: Host, reason: RegExp) {
  const pace = ['--count', '5', '--interval', '20ms'];
  const { exchanges, remarks } = await runProbe(client.ns, server.ipv4, ...pace);

  expect(remarks).toMatch(reason);
  expect(exchanges.map(({ corrected }) => corrected)).toEqual(Array(5).fill(false));
  for (const { offsetNs, rawOffsetNs } of exchanges) expect(offsetNs).toBe(rawOffsetNs);
  expect(median(exchanges.map(({ offsetNs }) => Math.abs(offsetNs)))).toBeLessThan(TOLERANCE_NS);
}
