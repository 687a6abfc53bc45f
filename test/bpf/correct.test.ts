import { describe, expect, it } from 'vitest';
import { onesSum } from '../../lab/packets/checksum.js';
import {
  correctionField,
  ntp,
  readCorrectionField,
  UNITS_PER_NS,
} from '../../lab/packets/ntp-packets.js';
import { frame } from '../../lab/packets/packets.js';
import { forwardAndCompare } from './support/compare.js';
import { REQUEST } from './support/packet-tables.js';
import { ENTRIES, LIMIT_NS, openRig } from './support/rig.js';

const rig = openRig();

const LIMIT = LIMIT_NS * UNITS_PER_NS;
const INT64_MAX = 2n ** 63n - 1n;
const SECOND_NS = 1_000_000_000n;
/** The offset in an IPv4 frame. */
const UDP = 34;

const carrying = (delayCorrection: bigint) => frame(ntp(correctionField({ delayCorrection })));
const forward = (packet: Buffer) => forwardAndCompare(rig, packet);

describe.each(ENTRIES)('a correction, through %s', (entry) => {
  it.each([
    ['zero', 0n, 'corrected'],
    ['the smallest fraction', 1n, 'corrected'],
    ['the smallest negative fraction', -1n, 'corrected'],
    ['a negative time with a fraction', -(SECOND_NS * UNITS_PER_NS) - 0x8001n, 'corrected'],
    ['a value that carries through five octets', 0xff_ffff_ffffn, 'corrected'],
    ['the limit', LIMIT, 'over_limit'],
    ['the negative limit', -LIMIT, 'corrected'],
    ['a value that the stay brings within the limit', -LIMIT - UNITS_PER_NS, 'corrected'],
    ['twice the negative limit', -2n * LIMIT, 'over_limit'],
    ['the largest value, which would wrap', INT64_MAX, 'over_limit'],
    ['the smallest value', -INT64_MAX - 1n, 'over_limit'],
  ])('added to %s', (_, delayCorrection, expected) => {
    rig.setUp(entry);
    expect(forward(carrying(delayCorrection)).result).toBe(expected);
  });

  it('does not wrap downwards under a negative calibration', () => {
    rig.setUp(entry, { lan: { ingressLatencyNs: -2n * SECOND_NS } });
    expect(forward(carrying(-INT64_MAX - 1n)).result).toBe('over_limit');
  });

  it("obeys the egress port's limit, not the ingress port's", () => {
    rig.setUp(entry, { lan: { maxCorrectionNs: 0n } });
    expect(forward(carrying(0n)).result).toBe('corrected');
    rig.setUp(entry, { wan: { maxCorrectionNs: 0n } });
    expect(forward(carrying(0n)).result).toBe('over_limit');
  });

  it('counts the calibration against the limit', () => {
    rig.setUp(entry, { wan: { maxCorrectionNs: SECOND_NS, egressLatencyNs: SECOND_NS } });
    expect(forward(carrying(0n)).result).toBe('over_limit');
  });

  it.each([
    [2n * SECOND_NS, 0n],
    [0n, 2n * SECOND_NS],
    [2n * SECOND_NS, 2n * SECOND_NS],
    [-2n * SECOND_NS, SECOND_NS],
    [-2n * SECOND_NS, -2n * SECOND_NS],
  ])('includes latencies of %d ns in and %d ns out', (ingressLatencyNs, egressLatencyNs) => {
    rig.setUp(entry, {
      lan: { ingressLatencyNs, egressLatencyNs: -SECOND_NS },
      wan: { egressLatencyNs, ingressLatencyNs: -SECOND_NS },
    });
    expect(forward(carrying(0n)).residenceNs).toBeGreaterThan(ingressLatencyNs + egressLatencyNs);
  });

  it.each([
    [0, 0, 0, 0],
    [0x00ff, 1, 0, 0x0100],
    [0xffff, 1, 0, 0],
    [0xfff0, 7, 11, 2],
    [0xffff, 0xffff, 0xffff, 0xfffd],
  ])('takes Path ID %d through ports %d and %d to %d', (pathId, lan, wan, expected) => {
    rig.setUp(entry, { lan: { id: lan }, wan: { id: wan } });
    const { frame: out } = forward(frame(ntp(correctionField({ pathId }))));
    expect(readCorrectionField(out).pathId).toBe(expected);
  });

  describe.each(['complement', 'udp'] as const)('with checksum: %s', (checksum) => {
    it.each([
      ['a good checksum', undefined],
      ['a bad checksum', 0x1234],
      ['a checksum of 0xFFFF', 0xffff],
      ['a checksum of 1', 1],
    ])('keeps the sum of a datagram with %s', (_, udpChecksum) => {
      rig.setUp(entry, { checksum });
      for (const complement of [0, 1, 0xfffe, 0xffff]) {
        const packet = frame(ntp(correctionField({ complement })), { udpChecksum });
        const { frame: out, result } = forward(packet);
        expect(result).toBe('corrected');
        expect(onesSum(out.subarray(UDP))).toBe(onesSum(packet.subarray(UDP)));
      }
    });

    it.each([4, 6] as const)('leaves a zero checksum zero over IPv%d', (ip) => {
      rig.setUp(entry, { checksum });
      const { frame: out, result } = forward(frame(REQUEST, { ip, udpChecksum: 0 }));
      expect([result, out.readUInt16BE(out.length - REQUEST.length - 2)]).toEqual(['corrected', 0]);
    });
  });
});

describe('the residence histogram', () => {
  const bounds = () => rig.datapath.stats('wan').residence.upperBoundsNs;

  it('resolves 100 ns to 1 s in steps of at most a quarter', () => {
    expect(bounds()[0]).toBeLessThan(100);
    expect(bounds().at(-1)).toBeGreaterThan(1e9);
    const steps = bounds().map((ns, at, all) => ns / (all[at - 1] ?? ns));
    expect(Math.max(...steps)).toBeLessThanOrEqual(1.25);
  });

  it.each(ENTRIES)('holds one time for each packet corrected through %s', (entry) => {
    for (let latencyNs = 1n; latencyNs < 2n ** 31n; latencyNs *= 4n) {
      rig.setUp(entry, {
        lan: { ingressLatencyNs: latencyNs },
        wan: { egressLatencyNs: latencyNs },
      });
      const results = [carrying(0n), carrying(LIMIT), frame(ntp())].map((p) => forward(p).result);
      expect(results).toEqual(['corrected', 'over_limit', 'no_field']);
    }
    const { packets, residence } = rig.datapath.stats('wan');
    const corrected = packets.find(({ result }) => result === 'corrected')?.count;
    expect(residence.counts.reduce((sum, count) => sum + count)).toBe(corrected);
  });
});
