// Mode xdp-forward must not forward what the stack would have dropped, or sent another way.
import { expect, it, onTestFinished, vi } from 'vitest';
import * as xdp from '../../control/kernel/sys/xdp.js';
import { routed, waitFor } from '../../lab/index.js';
import { addEgressProgram } from '../support/foreign.js';
import {
  forwardedByStack,
  LAN_TO_WAN,
  likeWires,
  useRig,
  IF_VETH_FORWARDS,
  VETH_FORWARDS,
} from './support/rig.js';
import { expectCorrected, REQUEST, requestOfSize } from './support/stamps.js';
import { stations } from './support/station.js';

const rig = useRig((lab) => likeWires(routed(lab)));
const configure = () => rig.clock.configure({ lan0: { mode: 'xdp-forward' }, wan0: {} });

async function forwarder() {
  const [from, to] = stations(rig.client, rig.server);
  const before = forwardedByStack(rig.router.ns);
  expectCorrected(await from.carry(to), LAN_TO_WAN);
  [from, to].forEach(({ endpoint }) => endpoint.close());
  return forwardedByStack(rig.router.ns) > before ? 'stack' : 'xdp';
}

it('routes no frame with an offloaded tag of a VLAN that the router lacks', async () => {
  await configure();
  expect(await forwarder()).toBe(VETH_FORWARDS ? 'xdp' : 'stack');
  const [from, to] = stations(rig.client, rig.server);

  const stopTagging = addEgressProgram(rig.client, 'push_vlan_tag');
  for (let n = 0; n < 3; n++) from.endpoint.send(requestOfSize(200), to.address);
  stopTagging();

  expect((await from.carry(to)).data).toHaveLength(REQUEST.length);
  expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 2 });
});

it.each(['-4', '-6'])('stops while "ip %s rule" has a fwmark', IF_VETH_FORWARDS, async (family) => {
  await configure();
  const rule = (verb) => rig.router.ns.run('ip', family, 'rule', verb, 'fwmark', '7', 'table', '7');

  rule('add');
  await waitFor('the warning', () => /fwmark/.test(rig.clock.warnings('lan0')));
  expect(await forwarder()).toBe('stack');

  rule('del');
  await waitFor('the warning to go', () => !/fwmark/.test(rig.clock.warnings('lan0')));
  expect(await forwarder()).toBe('xdp');
});

it('does not redirect from a driver that says it cannot', async () => {
  const { xdpAbilities } = xdp;
  const spy = vi
    .spyOn(xdp, 'xdpAbilities')
    .mockImplementation(
      (devices) =>
        new Map([...xdpAbilities(devices)].map(([at, it]) => [at, { ...it, redirects: false }])),
    );
  onTestFinished(() => spy.mockRestore());
  await configure();

  expect(await forwarder()).toBe('stack');
  expect(rig.clock.warnings('lan0')).toMatch(/not known to redirect/);
});
