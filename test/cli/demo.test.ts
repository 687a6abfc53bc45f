import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it } from 'vitest';
import { Lab, NTPTC } from '../../lab/index.js';
import { leftoversOf } from '../lab/leftovers.js';
import { ACCURACY_NS } from '../support/accuracy.js';

const lab = new Lab();
afterEach(() => lab.close());
const demo = (...args) => lab.spawn(process.execPath, NTPTC, 'demo', ...args);

const gains = (output) =>
  [...output.matchAll(/median error is ([\d,]+) times smaller/g)].map(([, gain]) =>
    Number(gain.replaceAll(',', '')),
  );

const NS_PER_UNIT = { ns: 1, µs: 1e3, ms: 1e6, s: 1e9 };

/** Reads the first column of the table's row. */
function medianNs(output: string, row: string): number {
  const [, value, unit] = new RegExp(`^${row} +([\\d.]+) (\\S+)`, 'm').exec(output) ?? [];
  return Number(value) * NS_PER_UNIT[unit!];
}

function expectMedianAccurate(output: string, row: string): void {
  expect(medianNs(output, row), output).toBeLessThan(ACCURACY_NS);
}

it('leads with chrony in three set-ups, as plain text in a pipe, and cleans up', async () => {
  const run = demo('--seconds', '2');
  expect(await run.exited, run.output).toBe(0);
  for (const kind of ['plain', 'NTS']) {
    expect(medianNs(run.output, `${kind}, no shaper`), run.output).toBeGreaterThan(10e6);
    expect(medianNs(run.output, `${kind}, port 123 first`), run.output).toBeLessThan(5e6);
    expectMedianAccurate(run.output, `${kind}, ntptc`);
  }
  expect(gains(run.output)).toHaveLength(3);
  expect(Math.min(...gains(run.output)), run.output).toBeGreaterThan(10);
  expectMedianAccurate(run.output, 'probe, corrected');
  expect(run.output).toMatch(/^(100|9\d) of 100 exchanges were corrected/m);
  expect(run.output).toMatch(/ms ┤[^µ]*x/);
  expect(run.output).not.toContain('\x1b');
  expect(leftoversOf(run.pid)).toEqual([]);
});

it('says why chrony cannot be had, and shows its own client instead', async () => {
  writeFileSync(join(lab.dir, 'chronyd'), '#!/bin/sh\necho out of order\n', { mode: 0o755 });
  const path = `PATH=${lab.dir}:${process.env.PATH}`;
  const run = lab.spawn('env', path, process.execPath, NTPTC, 'demo', '--seconds', '1');
  expect(await run.exited, run.output).toBe(0);
  expect(run.output).toMatch(/without chrony: .*out of order/s);
  expect(gains(run.output)[0]).toBeGreaterThan(10);
  expectMedianAccurate(run.output, 'probe, corrected');
  expect(run.output).toMatch(/ms ┤[^µ]*x/);
});
