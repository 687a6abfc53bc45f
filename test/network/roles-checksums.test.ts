import { describe, expect, it } from 'vitest';
import { bridged, series, setOffloads } from '../../lab/index.js';
import { onesSum } from '../../lab/packets/checksum.js';
import {
  be16,
  DEFAULTS,
  ETHER_TYPE,
  extensionHeader,
  frame,
  IP_PROTOCOL,
  macBytes,
} from '../../lab/packets/packets.js';
import { expectAsSent, Hosts, ROLE_MODES, withSettings } from './support/exchange.js';
import { openWire } from './support/raw.js';
import { IP_VERSIONS, likeWires, useRig } from './support/rig.js';
import { EVERY_SERVER, ROUTES } from './support/role-routes.js';

const METHODS = ['complement', 'udp'];
const { vlan, qinq } = ETHER_TYPE;

/** The plain routers on either side finish the sums that the middle one leaves to offload. */
describe.each(ROLE_MODES)('in mode %s, hosts accept the lengths and sums', (mode) => {
  const rig = useRig((lab) => {
    const topology = likeWires(series(lab, 3));
    return { ...topology, router: topology.routers[1] };
  });

  describe.each([
    { senders: true, router: true },
    { senders: true, router: false },
    { senders: false, router: true },
    { senders: false, router: false },
  ])('with offload at the senders $senders and at the router $router', ({ senders, router }) => {
    it.each(ROUTES)('of $name', async ({ roles, ask, respond, check }) => {
      const [before, middle, behind] = rig.routers;
      if (roles === ROUTES[0].roles) {
        for (const port of [rig.client, before.wan, behind.lan, rig.server]) {
          setOffloads(port, { txChecksum: senders });
        }
        for (const port of [middle.lan, middle.wan]) setOffloads(port, { txChecksum: router });
      }
      const pairs = IP_VERSIONS.map((ip) => new Hosts(rig, ip));

      for (const checksum of METHODS) {
        await rig.clock.configure(withSettings(roles, { mode }), { ...EVERY_SERVER, checksum });
        for (const hosts of pairs) check(await hosts.exchange(ask(), respond));
      }
    });
  });
});

describe('frames through a bridge', () => {
  const rig = useRig((lab) => bridged(lab));
  const isOurs = (bytes) =>
    bytes.subarray(6, 11).equals(macBytes(DEFAULTS.sourceMac).subarray(0, 5));
  const reversed = (options) => ({
    ...options,
    sourceMac: DEFAULTS.destinationMac,
    destinationMac: DEFAULTS.sourceMac,
    source: DEFAULTS[options.ip ?? 4].destination,
    destination: DEFAULTS[options.ip ?? 4].source,
    sourcePort: 123,
    destinationPort: 40123,
  });

  /** Checks the route's payloads, and hands each frame to `inspect` beside one built afresh. */
  async function exchange({ ask, respond, check }, shapes, inspect) {
    const [client, server] = [rig.client, rig.server].map((host) => openWire(host, isOurs));
    const carry = async (from, to, sent, options) => {
      const headersSize = frame(Buffer.alloc(0), { ...options, padding: undefined }).length;
      from.send(frame(sent, options));
      const received = await to.inbox.next();
      const size = received.readUInt16BE(headersSize - 4) - 8;
      const data = received.subarray(headersSize, headersSize + size);
      inspect({ received, sent, data, options, headersSize });
      return { sent, data, delayNs: Infinity };
    };
    for (const options of shapes) {
      const out = await carry(client, server, ask(), options);
      check([out, await carry(server, client, respond(out.data), reversed(options))]);
    }
  }

  describe.each(METHODS)('with checksum: %s', (checksum) => {
    const configure = (roles, mode = 'tc') =>
      rig.clock.configure(withSettings(roles, { mode }), { ...EVERY_SERVER, checksum });

    describe.each(ROLE_MODES)('in mode %s', (mode) => {
      it.each(ROUTES)('keep their headers and a zero sum, for $name', async (route) => {
        await configure(route.roles, mode);
        const headers = [extensionHeader(IP_PROTOCOL.destination, 24)];
        const shapes = [
          ...[4, 6].flatMap((ip) => [[], [vlan], [qinq, vlan]].map((vlans) => ({ ip, vlans }))),
          { udpChecksum: 0 },
          { ip: 6, udpChecksum: 0 },
          { ipv4Options: Buffer.of(1, 1, 1, 0) },
          { ip: 6, headers },
        ];

        await exchange(route, shapes, ({ received, data, options }) =>
          expectAsSent({ data: received, sent: frame(data, options) }),
        );
      });
    });

    it.each(ROUTES)('keep the error of a bad sum, for $name', async (route) => {
      await configure(route.roles);
      // The length is the only part of the pseudo-header that changes.
      const sumOf = (datagram) => onesSum(datagram, be16(datagram.length));
      const shapes = [4, 6].map((ip) => ({ ip, udpChecksum: 0xbad }));

      await exchange(route, shapes, ({ received, sent, options, headersSize }) => {
        const [before, after] = [frame(sent, options), received];
        expect(sumOf(after.subarray(headersSize - 8))).toBe(
          sumOf(before.subarray(headersSize - 8)),
        );
      });
    });
  });
});
