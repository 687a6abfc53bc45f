import { describe, expect, it } from 'vitest';
import { internetChecksum } from '../../lab/packets/checksum.js';
import { correctionField, extensionField, ntp } from '../../lab/packets/ntp-packets.js';
import { be16, frame, IP_PROTOCOL } from '../../lab/packets/packets.js';
import { forwardAndCompare } from './support/compare.js';
import { ENTRIES, openRig } from './support/rig.js';

const rig = openRig();

const PAYLOAD = ntp(correctionField({ pathId: 0x12fe, complement: 9 }), extensionField(7, 28));
const LENGTH = 8 + PAYLOAD.length;

/** RFC 3828, section 3.2: zero if a receiver accepts the frame's datagram. */
function residue(packet: Buffer, ip: 4 | 6): number {
  const datagram = packet.subarray(-LENGTH);
  const addresses = packet.subarray(-LENGTH - (ip === 4 ? 8 : 32), -LENGTH);
  const covered = datagram.subarray(0, datagram.readUInt16BE(4) || LENGTH);
  return internetChecksum(addresses, be16(IP_PROTOCOL.udpLite, LENGTH), covered);
}

function liteFrame(coverage: number, ip: 4 | 6): Buffer {
  const options = { ip, protocol: IP_PROTOCOL.udpLite, udpLength: coverage };
  const udpChecksum = residue(frame(PAYLOAD, { ...options, udpChecksum: 0 }), ip) || 0xffff;
  return frame(PAYLOAD, { ...options, udpChecksum });
}

describe.each(ENTRIES)('UDP-Lite, through %s', (entry) => {
  it.each(['complement', 'udp'] as const)('stays valid at every coverage (%s)', (checksum) => {
    rig.setUp(entry, { udpLite: true, checksum, lan: { ingressLatencyNs: -987_654_321n } });
    for (let coverage = 0; coverage <= LENGTH + 2; coverage++) {
      const ip = coverage % 3 ? 4 : 6;
      const legal = coverage === 0 || (coverage >= 8 && coverage <= LENGTH);
      const outcome = forwardAndCompare(rig, liteFrame(coverage, ip));
      expect(outcome.result, `coverage ${coverage}`).toBe(legal ? 'corrected' : 'malformed');
      expect(outcome.redirected).toBe(legal && entry === 'xdp-forward');
      if (legal) expect(residue(outcome.frame, ip), `coverage ${coverage}`).toBe(0);
    }
  });

  it('leaves a zero checksum, which is illegal', () => {
    rig.setUp(entry, { udpLite: true });
    const packet = frame(PAYLOAD, { protocol: IP_PROTOCOL.udpLite, udpChecksum: 0 });
    expect(forwardAndCompare(rig, packet).result).toBe('malformed');
  });
});
