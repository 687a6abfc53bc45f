import { expect, it } from 'vitest';
import { SendLatency } from '../../host/send-latency.js';

it('predicts nothing from the first sends, then 3/4 of the least of the latest', () => {
  const latency = new SendLatency();
  const after = (count, latencyNs) => {
    for (let n = 0; n < count; n++) latency.record(latencyNs);
    return latency.expectedNs;
  };
  expect(after(2, 90_000n)).toBe(0n);
  expect(after(10, 3000n)).toBe(2250n);
  expect(after(1, -5_000_000n)).toBe(2250n);
  expect(after(20, 5000n)).toBe(2250n);
  expect(after(20, 5000n)).toBe(3750n);
  expect(after(40, 140_000_000n)).toBe(3750n);
});
