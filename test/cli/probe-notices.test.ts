import { expect, it, onTestFinished, vi } from 'vitest';
import { log } from '../../cli/output.js';
import { Notices } from '../../cli/hosts/probe-notices.js';
import type { Outcome } from '../../host/index.js';

it('warns once that a path is asymmetric, and only if the IDs differ', () => {
  const warn = vi.spyOn(log, 'warn').mockImplementation(() => undefined);
  onTestFinished(() => warn.mockRestore());
  const notices = new Notices({ roundTrip: true });
  for (const pathId of [18, 19, 20]) {
    notices.consider({ kind: 'sample', sample: { originId: 18, pathId } } as Outcome, 'a');
  }
  expect(warn.mock.calls).toEqual([
    ['a is on an asymmetric path: Origin ID 18 and Path ID 19 differ'],
  ]);
});
