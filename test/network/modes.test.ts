import { describe, expect, it } from 'vitest';
import { bridged, natted, routed } from '../../lab/index.js';
import {
  forwardedByStack,
  IP_VERSIONS,
  LAN_TO_WAN,
  likeWires,
  MODES,
  useRig,
  VETH_FORWARDS,
} from './support/rig.js';
import { expectCorrected, expectUntouched } from './support/stamps.js';
import { roundTrip, stations } from './support/station.js';

const mixesOf = (modes) => modes.flatMap((lan) => modes.map((wan) => [lan, wan]));

describe.each([
  { name: 'a router', build: routed, modes: MODES },
  { name: 'a bridge', build: bridged, modes: MODES },
  // xdp-forward goes round netfilter, and so round NAT.
  { name: 'a NAT', build: natted, modes: ['tc', 'xdp'] },
])('$name', ({ build, modes }) => {
  const rig = useRig((lab) => likeWires(build(lab)));

  it.each(mixesOf(modes))('corrects both ways between a %s and a %s port', async (lan, wan) => {
    const { client, server, router, clock } = rig;
    await clock.configure({ lan0: { mode: lan }, wan0: { mode: wan } });
    const forwardedBefore = forwardedByStack(router.ns);

    for (const ip of IP_VERSIONS) {
      const [request, response] = await roundTrip(...stations(client, server, ip));
      expectCorrected(request, LAN_TO_WAN);
      expectCorrected(response, LAN_TO_WAN);
      expect(request.from.address).toBe((build === natted ? router.wan : client)[ip]);
    }

    expect(clock.counted()).toEqual({ 'lan0 corrected': 2, 'wan0 corrected': 2 });
    const usesStack = (mode) => mode !== 'xdp-forward' || !VETH_FORWARDS;
    const routing = build === bridged ? [] : [lan, wan].filter(usesStack);
    expect(forwardedByStack(router.ns) - forwardedBefore).toBe(routing.length * IP_VERSIONS.length);
  });

  it.each(modes)('changes nothing between a %s port and an unmanaged one', async (mode) => {
    const { client, server, clock } = rig;
    await clock.configure({ lan0: { mode } });

    for (const ip of IP_VERSIONS) {
      for (const trip of await roundTrip(...stations(client, server, ip))) expectUntouched(trip);
    }

    expect(clock.counted()).toEqual({ 'lan0 not_forwarded': 2 });
  });
});
