import { expect, it } from 'vitest';
import { mergePatch } from '../../../api/json.js';
import { doubtsAbout } from '../../../control/config/doubts.js';
import { resolveConfig } from '../../../control/config/resolve.js';
import { PortSchema } from '../../../control/config/schema.js';
import { FRAMINGS, octetsOnLine } from '../../../control/framing.js';

const settingsOf = (port) => resolveConfig({ ports: { a: { role: 'servers', ...port } } }).settings;
const portOf = (port) => settingsOf(port).ports.get('a')!;

it.each([
  [{}, 38, 84, 'noatm'],
  [{ overhead: 44 }, 44, 84, 'noatm'],
  [{ overhead: '-4', mpu: 0 }, -4, 0, 'noatm'],
  [{ overhead: 'docsis' }, 18, 64, 'noatm'],
  [{ overhead: 'PPPoE-PTM  ether-vlan' }, 34, 0, 'ptm'],
  [{ overhead: 'ether-vlan ether-vlan' }, 46, 84, 'noatm'],
  [{ overhead: 'pppoe-llcsnap' }, 40, 0, 'atm'],
  [{ overhead: 'conservative', atm: false, mpu: 96 }, 48, 96, 'noatm'],
  [{ atm: true }, 38, 84, 'atm'],
  [{ atm: 'ptm' }, 38, 84, 'ptm'],
])('reads the framing of %j', (keys, overhead, mpu, encoding) => {
  const { framing } = portOf({ queue: { rate: '19mbit', ...keys } });
  expect(framing).toEqual({ overhead, mpu, encoding });
});

it.each([
  ['ethernet', 28, 84],
  ['ethernet', 1500, 1538],
  ['pppoa-vcmux', 38, 53],
  ['pppoa-vcmux', 39, 106],
  ['bridged-ptm', 106, 130],
])('%s takes for %d octets of IP %d', (name, length, octets) => {
  expect(octetsOnLine(length, FRAMINGS[name])).toBe(octets);
});

it('takes ingressRate alone, or beside either kind of queue', () => {
  for (const queue of [{}, { rate: '19mbit' }, { device: 'ifb0' }]) {
    const port = portOf({ queue: { ...queue, ingressRate: '90mbit' } });
    expect(port.ingressBitsPerSecond).toBe(90_000_000n);
    expect(!!port.queue).toBe(Object.keys(queue).length > 0);
  }
});

it.each([
  [
    { queue: { rate: '1mbit', overhead: 'docis' } },
    /queue.overhead must be .*ethernet.*did you mean .*docsis/,
  ],
  [{ queue: { rate: '1mbit', overhead: 'docsis ethernet' } }, /queue.overhead must be/],
  [{ queue: { rate: '1mbit', overhead: '' } }, /queue.overhead must be/],
  [{ queue: { rate: '1mbit', overhead: 257 } }, /queue.overhead must be .* -64 to 256/],
  [{ queue: { rate: '1mbit', mpu: -1 } }, /queue.mpu must be .* 0 to 256/],
  [{ queue: { rate: '1mbit', atm: 'adsl' } }, /queue.atm must be true, false, atm, ptm or noatm/],
  [{ queue: { device: 'ifb0', overhead: 38 } }, /queue.overhead is for a shaper of ntptc/],
  [{ queue: { ingressRate: '90Mbps' } }, /queue.ingressRate is .* write 90mbit/],
  [{ estimate: 'on' }, /estimate must be true, false, or/],
  [{ estimate: { up: '1mbit', dwon: '1mbit' } }, /estimate.dwon is not a known key/],
])('refuses %j', (port, message) => {
  expect(() => portOf(port)).toThrow(message);
});

it('takes an estimate with and without rates', () => {
  expect([true, false].map((estimate) => portOf({ estimate }).estimate)).toEqual([true, undefined]);
  expect(portOf({ estimate: { up: '1mbit', down: '2mbit' } }).estimate).toEqual({
    upBitsPerSecond: 1_000_000n,
    downBitsPerSecond: 2_000_000n,
  });
  const patched = mergePatch({ estimate: { up: '1mbit' } }, { estimate: { up: null } }, PortSchema);
  expect(patched).toEqual({ estimate: {} });
});

it.each([
  [{ queue: { rate: '19kbit' } }, /queue.rate of a slows all traffic to 19 kbit\/s/],
  [{ queue: { ingressRate: '90kbit' } }, /queue.ingressRate of a/],
  [{ queue: { rate: '1.9mbit' }, estimate: { up: '20mbit', down: '1gbit' } }, /1900 kbit/],
  [{ queue: { rate: '60kbit' }, estimate: { up: '64kbit', down: '64kbit' } }, /^$/],
  [{ queue: { rate: '19mbit' } }, /^$/],
])('doubts the rate of %j: %s', (port, doubt) => {
  expect(doubtsAbout(settingsOf(port)).join()).toMatch(doubt);
});
