import { expect } from 'vitest';
import type { Namespace } from '../../../lab/index.js';

/** With this horizon fq drops whatever it would otherwise hold back, so one counter shows both. */
export const STRICT_FQ = 'fq horizon 1us horizon_drop';

/** The totals of all fq qdiscs in a namespace. */
export function fqTotals(ns: Namespace): { packets: number; drops: number } {
  const qdiscs = JSON.parse(ns.run('tc', '-s', '-j', 'qdisc')).filter(({ kind }) => kind === 'fq');
  const total = (key: string) => qdiscs.reduce((sum, qdisc) => sum + qdisc[key], 0);
  return { packets: total('packets'), drops: total('drops') };
}

export function expectNothingHeld(ns: Namespace): void {
  const { packets, drops } = fqTotals(ns);
  expect(packets).toBeGreaterThan(0);
  expect(drops).toBe(0);
}
