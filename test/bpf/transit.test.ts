import { describe, expect, it } from 'vitest';
import { correctionField, extensionField, ntp, ntpv5 } from '../../lab/packets/ntp-packets.js';
import { ETHER_TYPE, extensionHeader, frame, IP_PROTOCOL } from '../../lab/packets/packets.js';
import { forwardAndCompare } from './support/compare.js';
import { NTPV5_MESSAGES } from './support/ntpv5-table.js';
import { FRAMES, MESSAGES, REQUEST } from './support/packet-tables.js';
import { ENTRIES, openRig } from './support/rig.js';

const rig = openRig();
const METHODS = ['complement', 'udp'] as const;

const resultOf = (packet: Buffer) => forwardAndCompare(rig, packet).result;

describe.each(ENTRIES)('a transit port, through %s', (entry) => {
  for (const [description, message, expected, field] of [...MESSAGES, ...NTPV5_MESSAGES]) {
    it(`${description}: ${expected}`, () => {
      for (const checksum of METHODS) {
        rig.setUp(entry, { checksum });
        for (const ip of [4, 6] as const) {
          const packet = frame(message, { ip });
          const outcome = forwardAndCompare(rig, packet);
          expect(outcome.result).toBe(expected);
          if (field) expect(outcome.field).toBe(packet.length - message.length + field);
        }
      }
    });
  }

  for (const [description, packet, expected] of FRAMES) {
    it(`${description}: ${expected}`, () => {
      for (const checksum of METHODS) {
        rig.setUp(entry, { checksum });
        expect(resultOf(packet)).toBe(expected);
      }
    });
  }

  it.each([
    { ipv4Options: Buffer.alloc(8, 1), vlans: [ETHER_TYPE.vlan] },
    { ip: 6 as const, headers: [extensionHeader(IP_PROTOCOL.hopByHop)] },
  ])('leaves alone a frame that is cut short anywhere (%#)', (options) => {
    rig.setUp(entry);
    const whole = frame(REQUEST, options);
    const headersLength = whole.length - REQUEST.length;
    for (let length = 14; length < whole.length; length++) {
      const expected = length < headersLength ? 'other' : 'malformed';
      expect(resultOf(whole.subarray(0, length)), `${length} octets`).toBe(expected);
    }
  });

  it('finds the field anywhere in a jumbo frame', () => {
    for (const checksum of METHODS) {
      rig.setUp(entry, { checksum });
      for (const before of [16, 3600, 4096, 8000, 8860]) {
        const [head, tail] = [extensionField(1, before), extensionField(2, 8888 - before)];
        expect(resultOf(frame(ntp(head, correctionField(), tail)))).toBe('corrected');
      }
    }
  });

  it('looks for the configured field type and no other', () => {
    rig.setUp(entry, { fieldType: 0x0123 });
    expect(resultOf(frame(ntp(correctionField({ type: 0x0123 }))))).toBe('corrected');
    expect(resultOf(frame(REQUEST))).toBe('no_field');
  });

  it("keeps to NTPv5's own field type, whatever is configured", () => {
    rig.setUp(entry, { fieldType: 0x0123 });
    expect(resultOf(frame(ntpv5(correctionField({ type: 0x0123 }))))).toBe('no_field');
    expect(resultOf(frame(ntpv5(correctionField())))).toBe('corrected');
  });

  it('switches versions 4 and 5 separately', () => {
    const results = () => [REQUEST, ntpv5(correctionField())].map((sent) => resultOf(frame(sent)));
    rig.setUp(entry, { ntpv5: false });
    expect(results()).toEqual(['corrected', 'disabled']);
    rig.setUp(entry, { ntpv4: false });
    expect(results()).toEqual(['disabled', 'corrected']);
  });

  it('counts every NTP packet as disabled while the protocol is off', () => {
    rig.setUp(entry, { ntpv4: false });
    expect(resultOf(frame(REQUEST))).toBe('disabled');
    expect(resultOf(frame(REQUEST, { ipv4Fragment: 0x2000 }))).toBe('disabled');
    expect(resultOf(frame(REQUEST, { udpLength: 0 }))).toBe('disabled');
    expect(resultOf(frame(REQUEST, { destinationPort: 53 }))).toBe('other');
  });
});
