import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { expectSetUp, sampleMany, SAMPLES } from './accuracy.js';

const miss = () => expectSetUp(() => expect.fail('the queue was empty'));

function sampleWithMisses(misses: number) {
  let taken = 0;
  return sampleMany(async () => {
    await nextTurn();
    if (taken++ < misses) miss();
  });
}

it('lets two samples miss their set-up, and takes none again', async () => {
  expect(await sampleWithMisses(2)).toHaveLength(SAMPLES);
  await expect(sampleWithMisses(3)).rejects.toThrow('the queue was empty');
});

it('lets no measurement outside a series miss it', async () => {
  await sampleWithMisses(0);
  expect(miss).toThrow('the queue was empty');
});
