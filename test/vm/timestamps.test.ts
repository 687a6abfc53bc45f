import { expect, it, onTestFinished } from 'vitest';
import { waitFor } from '../../lab/index.js';
import { PLAIN, Rig, settingsFor } from '../control/kernel/rig.js';
import { timestampSockets } from '../support/sockets.js';

it('asks for no receive timestamps beside fq, which would drop routed multicast', async () => {
  const rig = new Rig();
  onTestFinished(() => rig.close());
  await (await rig.open()).apply(settingsFor(PLAIN, { kernelTimestamps: true }));
  expect(timestampSockets()).toBe(1);

  rig.ns.tc('qdisc add dev wan0 root handle 1: prio', 'qdisc add dev wan0 parent 1:1 fq');
  await waitFor('the socket to close', () => timestampSockets() === 0);
  expect(rig.logged).toContain('kernelTimestamps is suspended while there is an fq qdisc');

  rig.ns.tc('qdisc del dev wan0 root');
  await waitFor('the socket to return', () => timestampSockets() === 1);
});
