import { beforeEach, describe, expect, it } from 'vitest';
import {
  correctionField,
  ntp,
  readCorrectionField,
  UNITS_PER_NS,
} from '../../lab/packets/ntp-packets.js';
import { frame } from '../../lab/packets/packets.js';
import type { TcRun } from './support/harness.js';
import { ENTRIES, LIMIT_NS } from './support/rig.js';
import { openRigWithClock } from './support/set-clock.js';

const { rig, clock } = openRigWithClock();
const { wait } = clock;

const LIMIT = LIMIT_NS * UNITS_PER_NS;
/** The offset in an IPv4 frame. */
const UDP_CHECKSUM = 40;

function stay(ns: bigint, delayCorrection = 0n, udpChecksum?: number) {
  const packet = frame(ntp(correctionField({ delayCorrection })), { udpChecksum });
  wait(1n);
  const passage = rig.tally(() => rig.forward(packet, {}, () => wait(ns)));
  return { ...passage, correction: readCorrectionField(passage.frame).delayCorrection };
}

describe.each(ENTRIES)('a stay of exactly known length, through %s', (entry) => {
  beforeEach(() => rig.setUp(entry));

  it('is added with the calibration, to the last fraction bit', () => {
    rig.setUp(entry, { lan: { ingressLatencyNs: 300n }, wan: { egressLatencyNs: -20n } });
    expect(stay(1000n, -1n).correction).toBe(1280n * UNITS_PER_NS - 1n);
  });

  it.each([
    [500n, LIMIT - 500n * UNITS_PER_NS, LIMIT],
    [500n, -LIMIT - 500n * UNITS_PER_NS, -LIMIT],
    [LIMIT_NS, 0n, LIMIT],
  ])('of %d ns may take %d to the limit, but not a fraction past it', (ns, before, limit) => {
    const on = stay(ns, before);
    expect([on.counted, on.correction]).toEqual([{ 'wan ntpv4 corrected': 1 }, limit]);
    const beyond = before + (limit < 0n ? -1n : 1n);
    const past = stay(ns, beyond);
    expect([past.counted, past.correction]).toEqual([{ 'wan ntpv4 over_limit': 1 }, beyond]);
  });

  it('is refused if it takes the largest correction one unit too far', () => {
    expect(stay(1n, 2n ** 63n - UNITS_PER_NS).counted).toEqual({ 'wan ntpv4 over_limit': 1 });
  });

  it('sends a checksum that comes to zero as 0xFFFF', () => {
    rig.setUp(entry, { checksum: 'udp', lan: { id: 1 }, wan: { id: 2 } });
    const checksumAfter = (before: number) =>
      stay(1000n, 0n, before).frame.readUInt16BE(UDP_CHECKSUM);
    expect([1002, 1003, 1004].map(checksumAfter)).toEqual([0xfffe, 0xffff, 1]);
  });

  it('keeps a checksum of 0xFFFF when the changes cancel', () => {
    rig.setUp(entry, { checksum: 'udp', lan: { id: 0 }, wan: { id: 0xffff - 1000 } });
    expect(stay(1000n, 0n, 0xffff).frame.readUInt16BE(UDP_CHECKSUM)).toBe(0xffff);
  });

  describe('in the histogram', () => {
    const bounds = () => rig.datapath.stats('wan').residence.upperBoundsNs;
    const buckets = (...times: number[]) => times.flatMap((ns) => stay(BigInt(ns)).buckets);

    it('is filed under a bound that it equals, and a nanosecond later above it', () => {
      bounds().forEach((ns, at) => expect(buckets(ns, ns + 1), `${ns} ns`).toEqual([at, at + 1]));
    });

    it('is not filed under 256 ns if it is 268', () => {
      expect(buckets(256, 268).map((at) => bounds()[at])).toEqual([256, 320]);
    });

    it('has a bucket however short or long it is', () => {
      expect(buckets(0, Number(LIMIT_NS))).toEqual([0, bounds().length]);
    });
  });
});

describe('the time that XDP hands to TC', () => {
  const LIFETIME_NS = 4_000_000n;
  const from = (sourcePort: number) => frame(ntp(correctionField()), { sourcePort, ttl: 1 });
  const packet = from(40123);
  const stayOf = (skb: TcRun) => rig.tally(() => rig.tcOut(packet, skb)).sumNs;
  const stayAfter = (ns: bigint) => {
    wait(ns);
    return stayOf(rig.tcIn(packet));
  };
  beforeEach(() => {
    rig.setUp('xdp');
    wait(2n * LIFETIME_NS);
  });

  it.each(['xdp', 'xdp-forward'] as const)('is the arrival time in mode %s, once', (mode) => {
    rig.setUp(mode);
    rig.xdpIn(packet);
    expect([stayAfter(700n), stayAfter(700n)]).toEqual([700n, 0n]);
  });

  it('is separate for two identical packets of one batch', () => {
    for (const gapNs of [100n, 20n]) {
      rig.xdpIn(packet);
      wait(gapNs);
    }
    expect([rig.tcIn(packet), rig.tcIn(packet)].map(stayOf)).toEqual([120n, 20n]);
  });

  it("is never another sender's, and is found behind one that never reached TC", () => {
    rig.xdpIn(from(1));
    expect(stayAfter(700n)).toBe(0n);
    rig.xdpIn(packet);
    expect(stayAfter(50n)).toBe(50n);
  });

  it('lasts 4 ms', () => {
    rig.xdpIn(packet);
    expect(stayAfter(LIFETIME_NS)).toBe(LIFETIME_NS);
    rig.xdpIn(packet);
    expect(stayAfter(LIFETIME_NS + 1n)).toBe(0n);
  });

  it('is not taken by a port in mode tc', () => {
    rig.setUp('tc');
    rig.xdpIn(packet);
    expect(stayAfter(700n)).toBe(0n);
  });
});
