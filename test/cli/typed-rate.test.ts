import { expect, it } from 'vitest';
import { parseTypedRate } from '../../cli/setup/typed-rate.js';

it.each([
  ['20', 20e6],
  ['20M', 20e6],
  ['100Mb/s', 100e6],
  ['100 Mbps', 100e6],
  ['100 MBit/s', 100e6],
  ['512k', 512e3],
  ['1G', 1e9],
  ['0,5', 500e3],
  ['.5', 500e3],
  ['0.512', 512e3],
  ['93,47', 93.47e6],
  ['1000', 1e9],
])('reads %s', (text, bits) => {
  expect(parseTypedRate(text)).toBe(BigInt(bits));
});

it.each([
  ['1.000', /may be 1000 or 1\./],
  ['2,500 Mbit/s', /may be 2500 or 2.5\./],
  ['12 MB/s', /bytes/],
  ['fast', /Give a number/],
  ['0', /Give a number/],
  ['-20', /Give a number/],
  ['M', /Give a number/],
])('asks again after %s', (text, advice) => {
  expect(parseTypedRate(text)).toMatch(advice);
});
