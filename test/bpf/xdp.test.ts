import { beforeEach, describe, expect, it } from 'vitest';
import { correctionField, extensionField, mac, ntp } from '../../lab/packets/ntp-packets.js';
import {
  ETHER_TYPE,
  extensionHeader,
  fragmentHeader,
  frame,
  IP_PROTOCOL,
  type PacketOptions,
} from '../../lab/packets/packets.js';
import { onesSum } from '../../lab/packets/checksum.js';
import { forwardAndCompare, routed } from './support/compare.js';
import { DESTINATIONS, MTU, UNMANAGED } from './support/network.js';
import { REQUEST } from './support/packet-tables.js';
import { expectSameOctets, openRig } from './support/rig.js';
import { XDP_PASS } from '../../lab/packets/test-run.js';

const rig = openRig();

describe.each([4, 6] as const)('forwarding IPv%d in XDP', (ip) => {
  const headersSize = (ip === 4 ? 20 : 40) + 8;
  const request = (options: PacketOptions = {}) => frame(REQUEST, { ip, ...options });
  const ofSize = (ipSize: number, options: PacketOptions = {}) => {
    const padding = extensionField(1, ipSize - headersSize - REQUEST.length);
    return frame(ntp(padding, correctionField()), { ip, ...options });
  };
  const expectLeftToStack = (packet: Buffer) => {
    const { redirected, frame: out } = forwardAndCompare(rig, packet);
    expect([redirected, out.length]).toEqual([false, packet.length]);
  };
  const expectForwarded = (packet: Buffer) =>
    expect(forwardAndCompare(rig, packet)).toMatchObject({ redirected: true, result: 'corrected' });
  beforeEach(() => rig.setUp('xdp-forward'));

  it.each([
    ['a request', request()],
    ['a response', request({ sourcePort: 123, destinationPort: 40123 })],
    ['a packet with one hop left', request({ ttl: 2 })],
    ['a packet with 255 hops left', request({ ttl: 255 })],
    ['a long packet', ofSize(MTU - 100)],
  ])('routes and corrects %s', (_, packet) => expectForwarded(packet));

  it('routes a packet that is over the limit, and only counts it', () => {
    rig.setUp('xdp-forward', { wan: { maxCorrectionNs: 0n } });
    const outcome = forwardAndCompare(rig, request());
    expect(outcome).toMatchObject({ redirected: true, result: 'over_limit' });
  });

  it.each<readonly [string, Buffer]>([
    ['a packet whose last hop this is', request({ ttl: 1 })],
    ['a packet with no hop left', request({ ttl: 0 })],
    ['a packet above the MTU', ofSize(MTU + 4)],
    ['a frame for another station', request({ destinationMac: '02:00:00:aa:00:03' })],
    ['a broadcast frame', request({ destinationMac: 'ff:ff:ff:ff:ff:ff' })],
    ['a tagged frame', request({ vlans: [ETHER_TYPE.vlan] })],
    ['a multicast source', request({ source: DESTINATIONS.multicast[ip] })],
    ['an unspecified source', request({ source: ip === 4 ? '0.0.0.0' : '::' })],
    ['a source that no router forwards', request({ source: DESTINATIONS.linkLocalOrLoopback[ip] })],
    ['a packet with no field', frame(ntp(), { ip })],
    ['an authenticated packet', frame(ntp(correctionField(), mac(20)), { ip })],
    ['other traffic', request({ destinationPort: 53 })],
    ...(ip === 4
      ? ([
          ['a bad header checksum', request({ ipv4Checksum: 0x1234 })],
          ['options', request({ ipv4Options: Buffer.alloc(4, 1) })],
          ['a fragment', request({ ipv4Fragment: 0x2000 })],
        ] as const)
      : ([
          ['a hop-by-hop header', request({ headers: [extensionHeader(IP_PROTOCOL.hopByHop)] })],
          ['a routing header', request({ headers: [extensionHeader(IP_PROTOCOL.routing)] })],
          ['a fragment', request({ headers: [fragmentHeader()] })],
        ] as const)),
  ])('leaves to the stack %s', (_, packet) => expectLeftToStack(packet));

  it.each(Object.entries(DESTINATIONS))('leaves to the stack the destination "%s"', (_, to) => {
    expectLeftToStack(request({ destination: to[ip] }));
  });

  it.each([
    ['the egress device cannot transmit XDP frames', { wan: { xdpTransmits: false } }],
    ['the ingress port does not forward', { lan: { xdpForwards: false } }],
    ['the protocol is off', { ntpv4: false }],
  ])('leaves a packet to the stack if %s', (_, setup) => {
    rig.setUp('xdp-forward', setup);
    expectLeftToStack(request());
  });

  it('leaves to the stack what arrives by an unmanaged device', () => {
    const packet = request({ destinationMac: UNMANAGED.mac, sourcePort: 2 });
    const { verdict, frame: out } = rig.xdpIn(packet, UNMANAGED.ifindex);
    expect(verdict).toBe(XDP_PASS);
    expectSameOctets(out, packet);
  });

  describe.each(['complement', 'udp'] as const)('from a virtual link, checksum: %s', (checksum) => {
    beforeEach(() => rig.setUp('xdp-forward', { checksum, lan: { partialChecksums: true } }));

    it('finishes a checksum that the sender left to offload', () => {
      const { frame: out, redirected } = rig.forward(request({ udpChecksum: 'partial' }));
      const udp = out.length - REQUEST.length - 8;
      expect(redirected).toBe(true);
      expectSameOctets(out.subarray(0, udp), routed(request()).subarray(0, udp));
      expect(onesSum(out.subarray(udp))).toBe(onesSum(request().subarray(udp)));
    });

    it('leaves to the stack an unfinished checksum over a long datagram', () => {
      expectLeftToStack(ofSize(1000, { udpChecksum: 'partial' }));
    });

    it.each([
      ['good', undefined],
      ['bad', 0x1234],
      ['zero', 0],
    ])('keeps a %s checksum so', (_, udpChecksum) => {
      expectForwarded(request({ udpChecksum }));
      expectForwarded(ofSize(1000, { udpChecksum }));
    });
  });
});

it('keeps the IPv4 header checksum right where the lower TTL makes it carry', () => {
  rig.setUp('xdp-forward');
  for (const wanted of [0x0000, 0x00ff, 0xfefe, 0xfeff, 0xff00, 0xfffe]) {
    const packet = frame(REQUEST);
    // The Identification field makes up the difference.
    packet.writeUInt16BE(wanted, 24);
    packet.writeUInt16BE(0, 18);
    packet.writeUInt16BE(0xffff - onesSum(packet.subarray(14, 34)), 18);
    expect(forwardAndCompare(rig, packet).redirected).toBe(true);
  }
});
