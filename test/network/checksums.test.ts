import { describe, expect, it } from 'vitest';
import { routed, setOffloads, udpChecksumErrors, waitFor } from '../../lab/index.js';
import { correctionField, mac, ntp, readCorrectionField } from '../../lab/packets/ntp-packets.js';
import { frame } from '../../lab/packets/packets.js';
import { openWire } from './support/raw.js';
import {
  clientToServer,
  IP_VERSIONS,
  LAN_TO_WAN,
  likeWires,
  MODES,
  useRig,
} from './support/rig.js';
import { expectCorrected, expectUntouched, REQUEST, requestOfSize } from './support/stamps.js';
import { stations } from './support/station.js';

const rig = useRig((lab) => likeWires(routed(lab)));

describe.each(MODES)('in mode %s', (mode) => {
  describe.each(['complement', 'udp'])('with checksum: %s', (checksum) => {
    const configure = () => rig.clock.configure({ lan0: { mode }, wan0: { mode } }, { checksum });

    it.each(['on', 'off'])('the receiver accepts the sum with sender offload %s', async (state) => {
      const { client, server, clock } = rig;
      setOffloads(client, { txChecksum: state === 'on' });
      await configure();

      for (const ip of IP_VERSIONS) {
        const [from, to] = stations(client, server, ip);
        for (const request of [REQUEST, requestOfSize(1200)]) {
          const trip = await from.carry(to, request);
          expectCorrected(trip, LAN_TO_WAN, request);
          if (checksum === 'udp') expect(readCorrectionField(trip.data).complement).toBe(0);
        }
      }

      expect(clock.counted()).toEqual({ 'wan0 corrected': 4 });
    });

    it('a bad sum stays bad, and the receiver notices', async () => {
      const { client, server, clock } = rig;
      await configure();
      const errorsBefore = udpChecksumErrors(server.ns);

      for (const ip of IP_VERSIONS) {
        stations(client, server, ip);
        openWire(client).send(frame(REQUEST, { ...clientToServer(rig, ip), udpChecksum: 0xbad }));
      }

      await waitFor('two checksum errors', () => udpChecksumErrors(server.ns) === errorsBefore + 2);
      expect(clock.counted()).toEqual({ 'wan0 corrected': 2 });
    });

    it('a datagram without a checksum is corrected and accepted', async () => {
      await configure();
      const [, to] = stations(rig.client, rig.server);

      openWire(rig.client).send(frame(REQUEST, { ...clientToServer(rig, 'ipv4'), udpChecksum: 0 }));

      expectCorrected(await to.inbox.next(), LAN_TO_WAN);
    });
  });

  it('a MAC whose key ID looks like a field header protects the packet', async () => {
    await rig.clock.configure({ lan0: { mode }, wan0: { mode } });
    const [from, to] = stations(rig.client, rig.server);
    const signed = ntp(correctionField(), mac(24, 0xf506_0018));

    expectUntouched(await from.carry(to, signed), signed);
    expect(rig.clock.counted()).toEqual({ 'wan0 authenticated': 1 });
  });
});
