import { beforeEach, describe, expect, it } from 'vitest';
import { onesSum } from '../../lab/packets/checksum.js';
import { frame } from '../../lab/packets/packets.js';
import {
  AUTHENTICATION_TLV,
  ptp,
  PTP_CORRECTION,
  PTP_TYPE,
  tlv,
} from '../../lab/packets/ptp-packets.js';
import { forwardAndCompare } from './support/compare.js';
import { DESTINATIONS } from './support/network.js';
import { PTP_ENVELOPES, PTP_MESSAGES, TRANSPORTS } from './support/ptp-tables.js';
import { ENTRIES, expectSameOctets, openRig } from './support/rig.js';

const rig = openRig();

const resultOf = (packet: Buffer) => forwardAndCompare(rig, packet).result;
const syncs = Object.entries(TRANSPORTS).map(
  ([name, options]) => [name, frame(ptp(), options)] as const,
);

describe.each(ENTRIES)('PTP, through %s', (entry) => {
  beforeEach(() => rig.setUp(entry, { ptp: true, udpLite: true }));

  for (const [description, message, expected] of PTP_MESSAGES) {
    it(`${description}: ${expected}`, () => {
      for (const [transport, options] of Object.entries(TRANSPORTS)) {
        expect(resultOf(frame(message, options)), transport).toBe(expected);
      }
    });
  }

  for (const [description, options, expected] of PTP_ENVELOPES) {
    it(`a Sync ${description}: ${expected}`, () => {
      expect(resultOf(frame(ptp(), options))).toBe(expected);
    });
  }

  it.each(syncs)('leaves alone a Sync over %s that is cut short anywhere', (_, whole) => {
    for (let length = 14; length < whole.length; length++) {
      const expected = length < whole.length - ptp().length ? 'other' : 'malformed';
      expect(resultOf(whole.subarray(0, length)), `${length} octets`).toBe(expected);
    }
  });

  it.each(syncs)('has a switch of its own over %s', (_, sync) => {
    rig.setUp(entry, { ptp: false });
    expect(resultOf(sync)).toBe('other');
    rig.setUp(entry, { ptp: true, ntpv4: false, ntpv5: false });
    expect(resultOf(sync)).toBe('corrected');
  });

  /** Forwards a Sync, and gives its correction, which must be the only change to the message. */
  function correctionOf(sent: Buffer): bigint {
    const message = rig.forward(frame(sent, TRANSPORTS['UDP/IPv4'])).frame.subarray(-sent.length);
    const { offset, size } = PTP_CORRECTION;
    expect(Buffer.from(message).fill(0, offset, offset + size)).toEqual(sent);
    return message.readBigInt64BE(offset);
  }

  it('corrects a message with an AUTHENTICATION TLV only under mutableCorrection', () => {
    const signed = ptp({ tlvs: [tlv(AUTHENTICATION_TLV, 22)] });
    expect(correctionOf(signed)).toBe(0n);
    rig.setUp(entry, { ptp: true, mutableCorrection: true });
    expect(correctionOf(signed)).toBeGreaterThan(0n);
  });

  it('adds no negative residence, which a client of NTP over PTP would refuse', () => {
    rig.setUp(entry, { ptp: true, lan: { ingressLatencyNs: -1_000_000_000n } });
    expect(correctionOf(ptp())).toBe(0n);
  });
});

describe('PTP at TC', () => {
  beforeEach(() => rig.setUp('tc', { ptp: true }));

  it.each(syncs)("leaves the router's own Sync over %s alone", (_, sync) => {
    const left = rig.tally(() => rig.tcOut(sync, { ingressIfindex: 0 }));
    expect(left.counted).toEqual({ 'wan ptp not_forwarded': 1 });
    expectSameOctets(left.frame, sync);
  });

  it('passes a merged skb unchanged, and counts each message', () => {
    const merged = frame(Buffer.concat([ptp(), ptp(), ptp()]), TRANSPORTS['UDP/IPv4']);
    const left = rig.tally(() => rig.forward(merged, { gsoSize: ptp().length }));
    expect(left.counted).toEqual({ 'wan ptp coalesced': 3 });
    expectSameOctets(left.frame, merged);
  });
});

describe.each([4, 6] as const)('forwarding PTP over IPv%d in XDP', (ip) => {
  const options = TRANSPORTS[`UDP/IPv${ip}`];
  beforeEach(() => rig.setUp('xdp-forward', { ptp: true, lan: { partialChecksums: true } }));

  it.each([
    ['routes a unicast event message', frame(ptp(), options), true],
    [
      'leaves multicast',
      frame(ptp(), { ...options, destination: DESTINATIONS.multicast[ip] }),
      false,
    ],
    ['leaves a general message', frame(ptp({ type: PTP_TYPE.followUp }), options), false],
    ['leaves PTP over Ethernet', frame(ptp(), TRANSPORTS.Ethernet), false],
  ])('%s', (_, packet, redirected) => {
    expect(forwardAndCompare(rig, packet).redirected).toBe(redirected);
  });

  it('finishes a checksum that the sender left to offload', () => {
    const sumOf = (packet: Buffer) => onesSum(packet.subarray(-8 - ptp().length));
    const left = rig.forward(frame(ptp(), { ...options, udpChecksum: 'partial' }));
    expect(left.redirected).toBe(true);
    expect(sumOf(left.frame)).toBe(sumOf(frame(ptp(), options)));
  });
});
