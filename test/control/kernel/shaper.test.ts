import { expect, it } from 'vitest';
import { waitFor } from '../../../lab/index.js';
import { refuseKind } from '../../support/missing-kind.js';
import { datagrams } from './datagrams.js';
import { PLAIN, rig, settingsFor, useRig } from './rig.js';

useRig();

const atRate = (rate) => ({ ...PLAIN, wan0: { id: 11, queue: { rate } } });
const queueOf = (clock) => clock.ports().get('wan0').queue;
/** Less what traffic changes: the count of unclassified packets, and the flows, which are classes. */
const treeOf = (device) =>
  rig.ns
    .tc(`qdisc show dev ${device}`, `class show dev ${device}`)
    .replace(/ direct_packets_stat \d+/g, '')
    .split('\n')
    .filter((line) => !/^class (cake|fq_codel)/.test(line))
    .sort();

it('paces a slow link with a twentieth of a packet as its burst, and gives a fast one 250 µs', async () => {
  const clock = await rig.start(atRate('1mbit'));
  const burstOf = () =>
    Number(/class htb 7a:1 .* cburst (\d+)b/.exec(treeOf(queueOf(clock).device).join('\n'))![1]);
  expect(burstOf()).toBeCloseTo(75, -1);

  await clock.apply(settingsFor(atRate('1gbit')));

  expect(burstOf() / 125).toBeCloseTo(250, -1);
});

it('keeps what it holds when the rate changes', async () => {
  const clock = await rig.start(atRate('8kbit'));
  const flow = datagrams();
  flow.send(20);
  await waitFor('the first packet', () => flow.received > 0);

  await clock.apply(settingsFor(atRate('10mbit')));

  await waitFor('the last packet', () => flow.received === 20);
  expect(treeOf(queueOf(clock).device)).toContainEqual(expect.stringMatching(/7a:1 .* 10Mbit/));
});

it('replaces an unpaced shaper under traffic, and loses no packet', async () => {
  const first = await rig.start(atRate('200kbit'));
  const { device } = queueOf(first);
  const tree = treeOf(device);
  await first.close({ detach: false });
  rig.ns.tc(`qdisc replace dev ${device} root handle 1: tbf rate 200kbit burst 2kb limit 72000`);
  const second = await rig.open();
  const flow = datagrams();
  // Two seconds' worth, and then half of the rate.
  flow.send(48);
  const timer = setInterval(() => flow.send(1), 80);
  rig.lab.defer(() => clearInterval(timer));
  await waitFor('the first packet', () => flow.received > 0);

  await second.apply(settingsFor(atRate('200kbit')));

  clearInterval(timer);
  await waitFor('every packet', () => flow.received === flow.sent);
  expect(treeOf(device)).toEqual(tree);
  await rig.expectPathId(18);
  expect(rig.json('tc', '-s', 'qdisc', 'show', 'dev', device)[0].packets).toBeGreaterThanOrEqual(3);
});

it.each(['root', 'parent 7a:1', 'parent 7b:10', 'parent 7b:20'])(
  'is repaired after the qdisc at "%s" is deleted',
  async (place) => {
    const clock = await rig.start(atRate('20mbit'));
    const { device } = queueOf(clock);
    const tree = treeOf(device);

    rig.ns.tc(`qdisc del dev ${device} ${place}`);

    await waitFor('the repair', () => clock.ports().get('wan0')!.repairs === 1);
    expect(treeOf(device)).toEqual(tree);
    await rig.expectPathId(18);
  },
);

it('falls back to an unpaced shaper, with a warning, on a kernel without htb', async () => {
  refuseKind('htb');
  const clock = await rig.start(atRate('20mbit'));
  await rig.expectPathId(18);

  await clock.apply(settingsFor(atRate('30mbit')));

  expect(clock.ports().get('wan0')).toMatchObject({
    attached: true,
    queue: { qdisc: expect.stringMatching(/^(cake|tbf)$/) },
    warnings: [expect.stringMatching(/has no htb/)],
  });
  expect(treeOf(queueOf(clock).device)).toContainEqual(expect.stringContaining('30Mbit'));
  expect(
    rig.json('tc', '-s', 'qdisc', 'show', 'dev', queueOf(clock).device)[0].packets,
  ).toBeGreaterThanOrEqual(3);
});
