import { beforeEach, describe, expect, it } from 'vitest';
import {
  correctionField,
  extensionField,
  mac,
  ntp,
  ntpHeader,
  readCorrectionField,
  UNITS_PER_NS,
} from '../../lab/packets/ntp-packets.js';
import { DEFAULTS, frame } from '../../lab/packets/packets.js';
import { TC_ACT_UNSPEC } from '../../lab/packets/test-run.js';
import type { TcRun } from './support/harness.js';
import { LAN, WAN } from './support/network.js';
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

  it('is not left over for a later duplicate by a packet that GRO has merged', () => {
    rig.xdpIn(packet);
    rig.tcIn(packet, { gsoSize: 76 });
    expect(stayAfter(700n)).toBe(0n);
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

describe('an exchange through the roles', () => {
  const [lan, wan] = [{ role: 'clients' }, { role: 'servers' }] as const;
  const [CLIENT, OTHER_CLIENT] = ['192.0.2.20', '192.0.2.21'];

  function ask(packet: Buffer, residenceNs = 0n): Buffer {
    const arrived = rig.tcIn(packet);
    wait(residenceNs);
    // Resizing makes the kernel drop the skb's sum, but a test run on Linux 6.12 still checks it.
    return rig.tcOut(packet, { ...arrived, checkSum: false }).frame;
  }

  const requestOf = (source: string, ...parts: Buffer[]) =>
    frame(ntp(...parts), { source, sourcePort: 49152 });

  function answer(destination: string, parts: Buffer[]): TcRun {
    const header = ntpHeader({ mode: 4 });
    header.copy(header, 24, 40); // the origin timestamp echoes the request's transmit timestamp
    const packet = frame(Buffer.concat([header, ...parts]), {
      source: DEFAULTS[4].destination,
      destination,
      sourcePort: 123,
      destinationPort: 49152,
    });
    const arrived = rig.tcIn(packet, { ifindex: WAN.ifindex });
    const devices = { ifindex: LAN.ifindex, ingressIfindex: WAN.ifindex };
    return rig.tcOutOrDetour(packet, { ...arrived, ...devices });
  }

  it('keeps a Correction Field without which the field before it would pass for a MAC', () => {
    rig.setUp('tc', { wan });
    const octetsRemoved = (size: number) => {
      const request = requestOf(CLIENT, extensionField(0x1234, size), correctionField());
      return request.length - ask(request).length;
    };
    expect([24, 28].map(octetsRemoved)).toEqual([0, 28]);
  });

  it('is over the limit if its request was so on a second crossing of the router', () => {
    const awareServers = [{ address: [0, 0, 0, 0], length: 0 }];
    rig.setUp('tc', { lan, awareServers });
    const withField = ask(requestOf(CLIENT));
    rig.setUp('tc', { wan: { ...wan, maxCorrectionNs: 1000n } });
    ask(withField, 5000n);
    rig.setUp('tc', { lan, wan });
    expect(rig.tally(() => answer(CLIENT, [])).counted).toEqual({ 'lan ntpv4 over_limit': 1 });
  });

  describe('whose response is to be held', () => {
    /** The clock stands still meanwhile, so no hold ends. */
    const heldOf = (count: number, client: string) =>
      Array.from({ length: count }).filter(() => {
        ask(requestOf(client, mac(20)));
        return answer(client, [mac(20)]).verdict !== TC_ACT_UNSPEC;
      }).length;
    beforeEach(() => {
      const hold = { ifindex: 910, sleepIfindex: 911 };
      rig.setUp('tc', { lan: { ...lan, hold, ingressLatencyNs: 500_000_000n }, wan });
      wait(60_000_000_000n);
    });

    it('finds a place though another client floods, which gets only half of the 256', () => {
      expect([heldOf(150, OTHER_CLIENT), heldOf(1, CLIENT)]).toEqual([128, 1]);
    });

    it('is no longer refused as part of a flood 4 s after that has ended', () => {
      heldOf(150, CLIENT);
      wait(4_000_000_000n);
      expect([heldOf(128, OTHER_CLIENT), heldOf(1, CLIENT)]).toEqual([128, 1]);
    });
  });
});
