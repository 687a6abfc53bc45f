import { expect, it } from 'vitest';
import { addAddresses, routed } from '../../lab/index.js';
import { onesSum } from '../../lab/packets/checksum.js';
import { ipPacket } from '../../lab/packets/packets.js';
import { openTun } from './support/raw.js';
import { IDS, IP_VERSIONS, likeWires, MODES, useRig } from './support/rig.js';
import { expectCorrected, REQUEST } from './support/stamps.js';
import { Station } from './support/station.js';

const FAR_END = { ipv4: '198.18.9.1', ipv6: '2001:db8:9::1' };
const UDP_HEADER_SIZE = 8;

const rig = useRig((lab) => likeWires(routed(lab)));

/** The UDP header and payload. Swapping the addresses and ports leaves their sum as it is. */
const datagramOf = (packet) => packet.subarray(-UDP_HEADER_SIZE - REQUEST.length);

it.each(MODES.flatMap((mode) => ['complement', 'udp'].map((checksum) => [mode, checksum])))(
  'corrects both ways between a tun port and a %s port, with checksum: %s',
  async (mode, checksum) => {
    const { router, server, clock } = rig;
    const tun = openTun(router.ns, 'tun0', (packet) => packet.includes(REQUEST.subarray(0, 48)));
    router.ns.ip('link set tun0 up');
    addAddresses({ ...router.lan, name: 'tun0' }, 9, 2);
    await clock.configure({ tun0: {}, wan0: { mode } }, { checksum });

    for (const ip of IP_VERSIONS) {
      const station = new Station(server.ns, server[ip], 123);
      const options = { ip: ip === 'ipv4' ? 4 : 6, source: FAR_END[ip], destination: server[ip] };
      const sent = ipPacket(REQUEST, options);
      tun.send(sent);
      const request = await station.inbox.next();
      expectCorrected(request, IDS.tun0 + IDS.wan0);

      station.endpoint.send(REQUEST, request.from);
      const response = datagramOf(await tun.inbox.next());
      expectCorrected({ data: response.subarray(UDP_HEADER_SIZE) }, IDS.tun0 + IDS.wan0);
      expect(onesSum(response)).toBe(onesSum(datagramOf(sent)));
    }

    expect(clock.counted()).toEqual({ 'tun0 corrected': 2, 'wan0 corrected': 2 });
  },
);
