import { describe, expect, it } from 'vitest';
import { routed } from '../../lab/index.js';
import { correctionField } from '../../lab/packets/ntp-packets.js';
import { awareResponseTo } from './support/aware.js';
import {
  BOTH_CORRECTED,
  BOTH_ROLES,
  expectAsSent,
  Hosts,
  request,
  withSettings,
} from './support/exchange.js';
import { IP_VERSIONS, LAN_TO_WAN, likeWires, useRig, withEgressHook } from './support/rig.js';
import { EVERY_SERVER, ROUTES } from './support/role-routes.js';
import { expectCorrected } from './support/stamps.js';

const rig = useRig((lab) => withEgressHook(likeWires(routed(lab))));

describe('an exchange against the direction of the roles', () => {
  it.each(IP_VERSIONS)('is in transit, over %s', async (ip) => {
    await rig.clock.configure(BOTH_ROLES, EVERY_SERVER);
    const hosts = new Hosts({ client: rig.server, server: rig.client }, ip);

    (await hosts.exchange()).forEach(expectAsSent);
    for (const leg of await hosts.exchange(request({}, correctionField()), awareResponseTo)) {
      expectCorrected(leg, LAN_TO_WAN, leg.sent);
    }
  });
});

describe('mode xdp-forward', () => {
  it.each([
    { ...ROUTES[1], port: 'wan0' },
    { ...ROUTES[2], port: 'lan0' },
  ])('on the other port leaves $name to the role', async ({ roles, port, ask, respond, check }) => {
    const ports = withSettings(roles, {}, { [port]: { mode: 'xdp-forward' } });
    await rig.clock.configure(ports, EVERY_SERVER);

    check(await new Hosts(rig).exchange(ask(), respond));

    expect(rig.clock.counted()).toEqual(BOTH_CORRECTED);
  });

  it.each(['clients', 'servers'])('is refused on a %s port', async (role) => {
    const applied = rig.clock.configure({ lan0: { role, mode: 'xdp-forward' } });

    await expect(applied).rejects.toThrow(/lan0.*xdp-forward/);
  });
});

it('refuses a role while NTPv4 is off', async () => {
  const applied = rig.clock.configure(BOTH_ROLES, { protocols: { ntpv4: false } });

  await expect(applied).rejects.toThrow(/ntpv4/);
});
