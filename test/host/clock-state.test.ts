import { expect, it } from 'vitest';
import { clockState, readKernelClock, stateOf } from '../../host/clock-state.js';

it.each([
  ['synchronised', 0x2001, 500_000, { leap: 0, stratum: 3, rootDispersion: 0x8000 }],
  ['about to insert a second', 0x10, 0, { leap: 1, stratum: 3 }],
  ['about to delete a second', 0x20, 0, { leap: 2, stratum: 3 }],
  ['unsynchronised', 0x40, 0, { leap: 3, stratum: 0, referenceTimestamp: 0n }],
  ['left alone for too long', 0, 16_000_000, { leap: 3, stratum: 0 }],
])('reports a kernel clock that is %s', (_, status, maxErrorUs, expected) => {
  expect(stateOf({ status, maxErrorUs }, 3, 9n)).toMatchObject(expected);
});

it('follows the running kernel, unless it is given a local stratum', () => {
  const { leap, stratum } = stateOf(readKernelClock(), 5, 9n);
  expect(clockState({ stratum: 5 })(9n)).toMatchObject({ leap, stratum });
  expect(clockState({ localStratum: 7 })(9n)).toMatchObject({ leap: 0, stratum: 7 });
});
