import { expect, test } from 'vitest';
import { doubtsAbout } from '../../../control/config/doubts.js';
import { resolveConfig } from '../../../control/config/resolve.js';

test.each([
  [{ ports: { a: { queue: { rate: '95Mbps' } } } }, /tc reads as bytes.*write 95mbit$/],
  [
    { ports: { a: { role: 'servers', estimate: { up: '2.5 MB/s', down: '1gbit' } } } },
    /write 2.5mbit$/,
  ],
  [{ ntpPorts: 4123 }, /^ntpPorts must be a list of 1 to 8 UDP ports, such as \[123, 4123\]/],
  [{ ntpPorts: [123, 0] }, /^ntpPorts.1 must be a UDP port from 1 to 65535/],
  [{ ntpPorts: [319] }, /^ntpPorts.0 must not be 319.*protocols.ptp/],
  [{ exempt: ['lan'] }, /^exempt.0 must be /],
  [{ ptp: true }, /^ptp must be a mapping.*protocols.ptp/],
  [{ maxCorrection: 1 }, /such as 200ms, not 1$/],
  [{ ports: ['lan0', 'wan0'] }, /such as \{ lan0: \{ role: clients \}.*not a list$/],
])('%j is refused with an example', (config, message) => {
  expect(() => resolveConfig(config)).toThrow(message);
});

test('names copied from a list or from "ip link" are valid, but doubted', () => {
  const { settings } = resolveConfig({
    ports: { 'eth0,eth1': {}, 'eth0.100@eth0': {}, 'eth0.100': {} },
  });
  expect(doubtsAbout(settings)).toEqual([
    expect.stringMatching(/^"eth0,eth1".*an entry of its own/),
    expect.stringMatching(/write "eth0.100"/),
  ]);
});
