import { expect } from 'vitest';
import { internetChecksum } from '../../../lab/packets/checksum.js';
import { UNITS_PER_NS } from '../../../lab/packets/ntp-packets.js';
import { ETHER_TYPE, macBytes } from '../../../lab/packets/packets.js';
import type { TcContext } from './harness.js';
import { classify, correct, normalised, protocolOf, type Result } from './model.js';
import { NEXT_HOP_MAC, WAN } from './network.js';
import { expectSameOctets, type Passage, type Rig } from './rig.js';

export interface Outcome extends Passage {
  result: Result | 'other';
  /** For a corrected packet: where its field is, and what was added to it. */
  field?: number;
  residenceNs?: bigint;
}

/** A plain frame after a router has sent it to the next hop. */
export function routed(frame: Buffer): Buffer {
  const out = Buffer.concat([macBytes(NEXT_HOP_MAC), macBytes(WAN.mac), frame.subarray(12)]);
  const ip = out.subarray(14);
  if (out.readUInt16BE(12) === ETHER_TYPE.ipv6) ip[7]!--;
  else {
    ip[8]!--;
    ip.writeUInt16BE(internetChecksum(ip.subarray(0, 10), ip.subarray(12, 20)), 10);
  }
  return out;
}

/** The first bucket whose upper bound is not below the time. */
function bucketOf(rig: Rig, ns: bigint): number {
  return rig.datapath.stats('wan').residence.upperBoundsNs.filter((bound) => bound < ns).length;
}

/** Forwards a frame, and checks each octet of it and each counter against the model. */
export function forwardAndCompare(rig: Rig, frame: Buffer, context: TcContext = {}): Outcome {
  const { rules, calibrationNs } = rig;
  const { counted, buckets, sumNs, longestNs, ...passage } = rig.tally(() => {
    const start = process.hrtime.bigint();
    return {
      ...rig.forward(frame, context),
      longestNs: process.hrtime.bigint() - start + calibrationNs,
    };
  });
  const sent = passage.redirected ? routed(frame) : frame;
  const series = `wan ${protocolOf(sent, rules)}`;
  const unchanged = (result: Outcome['result']): Outcome => {
    expect(counted).toEqual(result === 'other' ? {} : { [`${series} ${result}`]: 1 });
    expect([buckets, sumNs]).toEqual([[], 0n]);
    expectSameOctets(passage.frame, sent);
    return { ...passage, result };
  };

  const target = classify(sent, rules);
  if (typeof target === 'string') return unchanged(target);
  // PTP never gets a negative residence.
  const added = (ns: bigint) => (ns < 0n && protocolOf(sent, rules) === 'ptp' ? 0n : ns);
  // The stay is known only to lie between two times. If either passes the limit, so may it.
  const mayPassLimit = [calibrationNs, longestNs].some(
    (ns) => !correct(sent, target, rules, added(ns)),
  );
  if (mayPassLimit && `${series} over_limit` in counted) return unchanged('over_limit');

  expect(counted).toEqual({ [`${series} corrected`]: 1 });
  const correctionIn = (bytes: Buffer) => bytes.readBigInt64BE(target.correction);
  const residenceNs = (correctionIn(passage.frame) - correctionIn(sent)) / UNITS_PER_NS;
  expect(residenceNs).toBeGreaterThan(calibrationNs);
  expect(residenceNs).toBeGreaterThanOrEqual(added(calibrationNs));
  expect(residenceNs).toBeLessThanOrEqual(added(longestNs));
  const expected = correct(sent, target, rules, residenceNs);
  expect(expected, 'a correction within the limit').toBeDefined();
  expectSameOctets(normalised(passage.frame, target, rules), expected!);
  const observedNs = residenceNs > 0n ? residenceNs : 0n;
  expect([buckets, sumNs]).toEqual([[bucketOf(rig, observedNs)], observedNs]);
  return { ...passage, result: 'corrected', field: target.field, residenceNs };
}
