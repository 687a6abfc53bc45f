import { expect, it, vi } from 'vitest';
import { shapeOnIfb, waitFor } from '../../../lab/index.js';
import { datagrams } from './datagrams.js';
import { PLAIN, QUEUED, rig, settingsFor, useRig } from './rig.js';

useRig();

const withQueue = (queue) => ({ ...PLAIN, wan0: { id: 11, queue } });
const shaperOf = (device) => rig.json('tc', '-s', 'qdisc', 'show', 'dev', device)[0];
const rateOf = (device) => /7a:1 .*? rate (\w+)/.exec(rig.ns.tc(`class show dev ${device}`))![1];

it("makes a shaper with the port's MTU, changes its rate in place, and removes it", async () => {
  rig.ns.ip('link set dev wan0 mtu 9000');
  const clock = await rig.start(PLAIN);
  const plain = rig.snapshot();
  await clock.apply(settingsFor(QUEUED));
  const { device, qdisc } = clock.ports().get('wan0')!.queue!;
  expect(qdisc).toMatch(/^htb\+(cake|fq_codel|bfifo)$/);
  expect(rig.json('ip', 'link', 'show', device)[0].mtu).toBe(9000);
  expect(rateOf(device)).toBe('20Mbit');
  await rig.expectPathId(18);

  await clock.apply(settingsFor(withQueue({ rate: '40gbit' })));
  expect(rateOf(device)).toBe('40Gbit');
  expect(shaperOf(device).packets).toBeGreaterThanOrEqual(3);

  await clock.apply(settingsFor(PLAIN));
  expect(rig.snapshot()).toEqual(plain);
  await rig.expectPathId(18);
});

it('sends what a queue holds before removing it', async () => {
  const clock = await rig.start(withQueue({ rate: '100kbit' }));
  const flow = datagrams();
  // Half a second's worth.
  flow.send(8);
  await waitFor('the first packet', () => flow.received > 0);
  await clock.apply(settingsFor(PLAIN));
  await waitFor('the last packet', () => flow.received === 8);
  expect(clock.ports().get('wan0')!.queue).toBeUndefined();
});

it("leaves the operator's IFB as it is, and goes round it if it goes down", async () => {
  const queue = shapeOnIfb(rig.net.router.wan);
  const found = rig.snapshot();
  const clock = await rig.start(withQueue(queue));
  expect(clock.ports().get('wan0')).toMatchObject({ queue: { ...queue, qdisc: 'tbf' } });
  await rig.expectPathId(18);
  expect(shaperOf(queue.device).packets).toBeGreaterThanOrEqual(3);

  rig.ns.ip(`link set dev ${queue.device} down`);
  await waitFor('the fault to show', () => clock.ports().get('wan0')!.problem?.includes('is down'));
  await rig.expectPathId(18);

  rig.ns.ip(`link set dev ${queue.device} up`);
  await waitFor('the repair', () => clock.ports().get('wan0')!.attached);
  await clock.close({ detach: true });
  expect(rig.snapshot()).toEqual(found);
});

it('refuses a queue device that is missing, no IFB, or down', async () => {
  rig.ns.ip('link add idle0 type ifb');
  const clock = await rig.open();
  const faults = { none0: /does not exist/, lo: /is not an IFB/, idle0: /is down/ };
  for (const [device, fault] of Object.entries(faults)) {
    await expect(clock.apply(settingsFor(withQueue({ device })))).rejects.toMatchObject({
      message: expect.stringMatching(fault),
      key: ['ports', 'wan0', 'queue', 'device'],
    });
  }
});

it('has one guard while there is a queue, and none after a refused first queue', async () => {
  const guards = () => rig.pins().filter((pin) => pin.includes('dev_down'));
  const refuse = (clock) =>
    expect(clock.apply(settingsFor(withQueue({ device: 'none0' })))).rejects.toThrow('none0');
  const refuseRestart = async () => {
    const clock = await rig.open();
    await refuse(clock);
    await clock.close({ detach: false });
  };
  const first = await rig.start(PLAIN);
  const pins = rig.pins().sort();
  await refuse(first);
  expect(rig.pins().sort()).toEqual(pins);
  expect(guards()).toEqual([]);
  await first.close({ detach: false });
  await refuseRestart();
  expect(guards()).toEqual([]);

  await (await rig.start(QUEUED)).close({ detach: false });
  expect(guards()).toHaveLength(1);
  await refuseRestart();
  expect(guards()).toHaveLength(1);
  await rig.start(PLAIN);
  expect(guards()).toEqual([]);
});

it('keeps its clsact once the operator has put a filter on it', async () => {
  vi.stubEnv('NTPTC_TC', 'classic');
  const clock = await rig.start(QUEUED).finally(() => vi.unstubAllEnvs());
  rig.ns.tc(
    'filter add dev wan0 egress pref 65535 handle 9 protocol all bpf bytecode "1,6 0 0 0" classid 1:1',
  );
  await clock.close({ detach: true });
  const filters = rig.ns.run('tc', 'filter', 'show', 'dev', 'wan0', 'egress');
  expect(filters).toContain('1:1');
  expect(filters).not.toContain('mirred');
});
