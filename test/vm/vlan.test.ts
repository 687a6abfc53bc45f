import { beforeAll, describe, expect, it } from 'vitest';
import { setOffloads } from '../../lab/index.js';
import { expectMostCorrected, queuedTrip, slowQueue } from '../network/support/queue.js';
import { forwardedByStack, IDS, useRig } from '../network/support/rig.js';
import { EVERY_SERVER, ROUTES } from '../network/support/role-routes.js';
import { expectCorrected } from '../network/support/stamps.js';
import { stations } from '../network/support/station.js';
import { expectRoute, expectTransit } from './support/checks.js';
import { expectNothingHeld } from './support/fq.js';
import { portsOf, stackedLink } from './support/stack.js';

const vlan = (parent) => [`link add upper0 link ${parent} up type vlan id 7`];
const qinq = (parent) => [
  `link add relay0 link ${parent} up type vlan protocol 802.1ad id 100`,
  ...vlan('relay0'),
];

describe.each([
  { name: 'a VLAN', stack: vlan, all: 'upper0 lan0', others: [] },
  { name: 'QinQ', stack: qinq, all: 'upper0 relay0 lan0', others: ['upper0 lan0', 'relay0'] },
])('a router with $name', ({ stack, all, others }) => {
  const rig = useRig((lab) =>
    stackedLink(lab, (ends) => ends.forEach(({ ns, name }) => ns.ip(...stack(name)))),
  );

  describe.each([
    { place: 'metadata', offload: true },
    { place: 'the frame', offload: false },
  ])('and the outer tag in $place', ({ offload }) => {
    beforeAll(() => {
      for (const end of [rig.client, rig.router.lan]) {
        setOffloads(end, { txVlan: offload });
        end.ns.run('ethtool', '-K', end.name, 'tx-vlan-stag-hw-insert', offload ? 'on' : 'off');
      }
    });

    it.each([
      ...[all, ...others, 'upper0', 'lan0'].map((names) => [names, 'tc']),
      [all, 'xdp'],
      ['lan0', 'xdp'],
    ])('counts only the uppermost of %s, in mode %s', async (names, mode) => {
      await rig.clock.configure(portsOf(names, mode));

      await expectTransit(rig, names.split(' ')[0]);
    });

    describe.each([all, 'lan0'])('with a role on the uppermost of %s', (names) => {
      it.each(ROUTES)('corrects $name', async (route) => {
        const [uppermost] = names.split(' ');
        const ports = {
          [uppermost]: { ...route.roles.lan0, id: IDS.lan0 },
          wan0: route.roles.wan0,
        };
        await rig.clock.configure({ ...portsOf(names), ...ports }, EVERY_SERVER);

        await expectRoute(rig, route, uppermost);
      });
    });
  });

  it('leaves tagging to the stack in mode xdp-forward', async () => {
    await rig.clock.configure(portsOf(all, 'xdp-forward'));
    const before = forwardedByStack(rig.router.ns);

    await expectTransit(rig, 'upper0');

    expect(forwardedByStack(rig.router.ns) - before).toBe(4);
  });

  it.each(['upper0', 'lan0'])('counts a queue on %s', async (name) => {
    // A FIFO: under two tags cake puts the ballast in another flow, and lets the request by.
    const queue = slowQueue({ ...rig.router.lan, name });
    await rig.clock.configure({ ...portsOf(all), [name]: { queue } });

    const trip = await queuedTrip(...stations(rig.server, rig.client));

    expectCorrected(trip, IDS.upper0 + IDS.wan0);
    expectMostCorrected(trip);
    expectNothingHeld(rig.router.ns);
  });
});
