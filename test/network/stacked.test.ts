import { describe, expect, it } from 'vitest';
import { addAddresses, addVeth, bridged, routed, type Lab } from '../../lab/index.js';
import { expectMostCorrected, queuedTrip, slowQueue } from './support/queue.js';
import { IDS, IP_VERSIONS, LAN_TO_WAN, likeWires, MODES, useRig } from './support/rig.js';
import { expectCorrected } from './support/stamps.js';
import { roundTrip, stations } from './support/station.js';

/** A router whose addresses on the client's side are on `upper0`, which is stacked on `lan0`. */
function stacked(lab: Lab, stack: (mac: string) => string[]) {
  const topology = likeWires(routed(lab));
  const { client, router } = topology;
  addVeth([lab.namespace('bystander'), 'eth0'], [router.ns, 'lan1']);
  router.ns.ip(
    'address flush dev lan0',
    ...stack(router.lan.mac),
    'link set upper0 up',
    ...IP_VERSIONS.map((ip) => `neighbour add ${client[ip]} lladdr ${client.mac} dev upper0`),
  );
  addAddresses({ ...router.lan, name: 'upper0' }, 0, 2);
  return { ...topology, queue: slowQueue(router.lan) };
}

/** The bridge shares its address with a member, as it does by default. */
const bridge = (mac) => [
  `link add upper0 address ${mac} type bridge mcast_snooping 0`,
  'link set lan0 master upper0',
  'link set lan1 master upper0',
];
const macvlan = (mac) => [
  'link set lan0 address 02:00:00:ff:00:01',
  `link add upper0 link lan0 address ${mac} type macvlan`,
];

describe.each([
  {
    name: 'a bridge on its members',
    stack: bridge,
    choices: ['upper0 lan0 lan1', 'upper0 lan0', 'upper0 lan1', 'upper0', 'lan0'],
  },
  { name: 'a macvlan on its parent', stack: macvlan, choices: ['upper0 lan0', 'upper0', 'lan0'] },
])('a router with $name', ({ stack, choices }) => {
  const rig = useRig((lab) => stacked(lab, stack));
  const portsOf = (choice, mode) =>
    Object.fromEntries(
      [...choice.split(' '), 'wan0'].map((name) => [name, name === 'upper0' ? {} : { mode }]),
    );

  describe.each(MODES)('in mode %s', (mode) => {
    it.each(choices)('counts only the uppermost of %s, both ways', async (choice) => {
      await rig.clock.configure(portsOf(choice, mode));
      const [uppermost] = choice.split(' ');

      for (const ip of IP_VERSIONS) {
        for (const trip of await roundTrip(...stations(rig.client, rig.server, ip))) {
          expectCorrected(trip, IDS[uppermost] + IDS.wan0);
        }
      }

      expect(rig.clock.counted()).toEqual({ [`${uppermost} corrected`]: 2, 'wan0 corrected': 2 });
    });
  });

  it('counts a queue on the lower device', async () => {
    await rig.clock.configure({ ...portsOf(choices[0], 'tc'), lan0: { queue: rig.queue } });

    const trip = await queuedTrip(...stations(rig.server, rig.client));

    expectCorrected(trip, IDS.upper0 + IDS.wan0);
    expectMostCorrected(trip);
  });
});

describe('a managed bridge', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(bridged(lab));
    topology.router.ns.ip('link set br0 down', 'link set br0 name upper0', 'link set upper0 up');
    return topology;
  });

  it('adds nothing to what goes from member to member', async () => {
    await rig.clock.configure({ upper0: {}, lan0: {}, wan0: {} });

    for (const trip of await roundTrip(...stations(rig.client, rig.server))) {
      expectCorrected(trip, LAN_TO_WAN);
    }

    expect(rig.clock.counted()).toEqual({ 'lan0 corrected': 1, 'wan0 corrected': 1 });
  });
});
