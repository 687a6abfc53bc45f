import { describe, expect, it } from 'vitest';
import { addVeth } from '../../lab/index.js';
import {
  ptp,
  PTP_CORRECTION,
  PTP_EVENT_PORT,
  PTP_FLAG,
  PTP_GENERAL_PORT,
  PTP_TYPE,
} from '../../lab/packets/ptp-packets.js';
import { IDS, useRig } from '../network/support/rig.js';
import { EVERY_SERVER, ROUTES } from '../network/support/role-routes.js';
import { Station } from '../network/support/station.js';
import { expectRoute, expectTransit } from './support/checks.js';
import { expectNothingHeld, STRICT_FQ } from './support/fq.js';
import { portsOf, stackedLink } from './support/stack.js';

/** Round robin makes every test use both members. */
const rig = useRig((lab) =>
  stackedLink(lab, (ends) => {
    const [client, router] = ends;
    const offloads = { txChecksum: false, rxChecksum: false };
    const seconds = addVeth([client.ns, 'eth1'], [router.ns, 'lan1'], { offloads });
    ends.forEach(({ ns, name, mac }, side) => {
      ns.ip(
        `link add upper0 address ${mac} up type bond mode balance-rr`,
        ...[name, seconds[side].name].flatMap((member) => [
          `link set ${member} down`,
          `link set ${member} master upper0`,
        ]),
      );
    });
    router.ns.tc(`qdisc add dev lan1 root ${STRICT_FQ}`);
  }),
);

describe('a router with a bond', () => {
  it.each([
    ['upper0', 'tc'],
    ['upper0 lan0', 'tc'],
    ['upper0 lan0 lan1', 'tc'],
    ['upper0 lan0 lan1', 'xdp'],
    ['upper0 lan0 lan1', 'xdp-forward'],
  ])('counts only the bond of %s, in mode %s', async (names, mode) => {
    await rig.clock.configure(portsOf(names, mode));

    await expectTransit(rig, 'upper0');
    expectNothingHeld(rig.router.ns);
  });

  it('pairs a Follow_Up with a Sync that has taken another member', async () => {
    const { client, server, clock } = rig;
    await clock.configure(portsOf('upper0 lan0 lan1', 'tc'), {
      protocols: { ptp: true },
      ptp: { twoStep: true },
    });
    const sender = new Station(server.ns, server.ipv4);
    const [events, generals] = [PTP_EVENT_PORT, PTP_GENERAL_PORT].map(
      (port) => new Station(client.ns, client.ipv4, port),
    );

    // A station takes a first octet of zero for ballast.
    await sender.carry(events, ptp({ majorSdoId: 1, flags: PTP_FLAG.twoStep }));
    const { data } = await sender.carry(generals, ptp({ majorSdoId: 1, type: PTP_TYPE.followUp }));

    expect(data.readBigInt64BE(PTP_CORRECTION.offset)).toBeGreaterThan(0n);
  });

  it.each(ROUTES)('corrects $name with a role on the bond', async (route) => {
    const upper0 = { ...route.roles.lan0, id: IDS.lan0 };
    await rig.clock.configure({ upper0, lan0: {}, lan1: {}, wan0: route.roles.wan0 }, EVERY_SERVER);

    await expectRoute(rig, route, 'upper0');
  });
});
