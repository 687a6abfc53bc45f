import { afterEach, expect, it, vi } from 'vitest';
import { Stream } from '../../lab/measure/stream.js';
import { Datapath } from '../../control/bpf/datapath.js';
import { BpfMap } from '../../control/bpf/map.js';
import { Observation } from '../../control/kernel/observe/observation.js';
import { waitFor } from '../../lab/index.js';
import { PLAIN, QUEUED, rig, settingsFor, useRig } from '../control/kernel/rig.js';

useRig();
afterEach(() => void vi.restoreAllMocks());

const OWN_IFB = { ...PLAIN, wan0: { id: 11, queue: { device: 'ifb9' } } };

const packetsThrough = (ifb) => rig.json('ip', '-s', 'link', 'show', ifb)[0].stats64.tx.packets;

async function expectQueued(ifb) {
  const before = packetsThrough(ifb);
  await rig.expectPathId(18, 10);
  expect(packetsThrough(ifb)).toBeGreaterThanOrEqual(before + 10);
}

it.each(['link set QUEUE down', 'link del QUEUE'])(
  'sends traffic round a queue after "%s" with no daemon, and through it again with one',
  async (fault) => {
    const clock = await rig.start(QUEUED);
    const { device } = clock.ports().get('wan0')!.queue!;
    await clock.close({ detach: false });
    rig.ns.ip(fault.replace('QUEUE', device));
    await rig.expectPathId(18);

    await rig.start(QUEUED);
    await expectQueued(device);
  },
);

it("resumes the operator's queue after a flap too short for the daemon to see", async () => {
  rig.ns.ip('link add ifb9 up type ifb');
  await rig.start(OWN_IFB);
  rig.ns.ip('link set ifb9 down', 'link set ifb9 up');
  const before = packetsThrough('ifb9');
  const traffic = new Stream(rig.net.client, rig.net.server, 18);
  await waitFor('the queue to be used', () => packetsThrough('ifb9') > before + 20);
  expect(await traffic.stop()).toMatchObject({ lost: 0, uncorrected: 0 });
});

it('keeps a queue whose qdisc is replaced, or whose ifindex stops in another namespace', async () => {
  const clock = await rig.start(QUEUED);
  const { device } = clock.ports().get('wan0')!.queue!;
  await clock.close({ detach: false });
  const [{ ifindex }] = rig.json('ip', 'link', 'show', device);
  rig.ns.tc(`qdisc replace dev ${device} root handle 9: pfifo`);
  rig.lab.namespace('other').ip(`link add twin0 index ${ifindex} up type ifb`, 'link del twin0');
  await expectQueued(device);
});

it.each([
  ['before its entry is written', BpfMap.prototype, 'set', (map) => map.shape.name === 'targets'],
  ['before the port names it', Datapath.prototype, 'configure', () => true],
])('goes round an IFB that stops during a change, %s', async (_, type, method, isDue) => {
  rig.ns.ip('link add ifb9 up type ifb');
  const clock = await rig.start(PLAIN);
  const original = type[method];
  const spy = vi.spyOn(type, method).mockImplementation(function (...args) {
    if (isDue(this)) {
      spy.mockRestore();
      rig.ns.ip('link set ifb9 down');
      // The daemon never gets to see it.
      vi.spyOn(Observation, 'take').mockRejectedValue(new Error('cut short'));
    }
    return original.apply(this, args);
  });
  await clock.apply(settingsFor(OWN_IFB));
  expect(rig.json('ip', 'link', 'show', 'ifb9')[0].flags).not.toContain('UP');
  await clock.close({ detach: false });
  expect(rig.ns.tc(`filter show dev ntptc${rig.net.router.wan.ifindex} egress`)).toContain('ifb9');
  await rig.expectPathId(18);
});

it.each([
  ['ip', 'link set RELAY down'],
  ['ip', 'link del RELAY'],
  ['tc', 'qdisc del dev RELAY root'],
  ['tc', 'qdisc del dev RELAY clsact'],
])('sends traffic round a queue after "%s %s" with no daemon', async (tool, fault) => {
  const clock = await rig.start(QUEUED);
  const { device } = clock.ports().get('wan0')!.queue!;
  await clock.close({ detach: false });
  rig.ns[tool](fault.replace('RELAY', rig.relay));
  await rig.expectPathId(18);

  await rig.start(QUEUED);
  await expectQueued(device);
});
