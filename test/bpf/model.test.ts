import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { SLOWDOWN } from '../../lab/wait.js';
import { readCapture, IF_CAPTURES } from '../support/captures.js';
import { macBytes } from '../../lab/packets/packets.js';
import { FRAMES_OF, mangled, setup } from './support/arbitraries.js';
import { forwardAndCompare } from './support/compare.js';
import { LAN } from './support/network.js';
import { ENTRIES, openRig } from './support/rig.js';

const rig = openRig();

/** For a longer search: NTPTC_FUZZ_RUNS=50000 NTPTC_FUZZ_SEED=2 npx vitest run test/bpf/model */
const numRuns = Number(process.env.NTPTC_FUZZ_RUNS ?? 250);
const seed = Number(process.env.NTPTC_FUZZ_SEED ?? 5905);
/** A change of settings waits for an RCU grace period, which takes far longer than a packet. */
const FRAMES_PER_SETUP = 6;

/** What every search must come across, lest it pass by never getting far into a packet. */
const ALWAYS = ['corrected', 'malformed', 'over_limit', 'other'];
const COMMON_RESULTS = {
  ntpv4: [...ALWAYS, 'no_field', 'authenticated', 'other_version', 'other_mode'],
  ntpv5: [...ALWAYS, 'no_field', 'disabled'],
  ptp: [...ALWAYS, 'authenticated', 'other_version', 'other_mode'],
};

const SEARCHES = Object.entries(FRAMES_OF).flatMap(([protocol, frames]) => [
  ['built', protocol, frames] as const,
  ['mangled', protocol, mangled(frames)] as const,
]);

describe.each(ENTRIES)('the programs and the model, through %s', (entry) => {
  it.for(SEARCHES)(
    'agree on %s %s packets',
    { timeout: 100 * numRuns * SLOWDOWN },
    ([, protocol, frames]) => {
      const seen = new Set<string>();
      let redirected = 0;
      const batch = fc.array(frames, { minLength: FRAMES_PER_SETUP, maxLength: FRAMES_PER_SETUP });
      fc.assert(
        fc.property(setup, batch, (settings, packets) => {
          rig.setUp(entry, settings);
          for (const frame of packets) {
            const outcome = forwardAndCompare(rig, frame);
            seen.add(outcome.result);
            redirected += Number(outcome.redirected);
          }
        }),
        { numRuns: Math.ceil(numRuns / FRAMES_PER_SETUP), seed: seed + ENTRIES.indexOf(entry) },
      );
      expect([...seen]).toEqual(expect.arrayContaining(COMMON_RESULTS[protocol]));
      expect(redirected > 0).toBe(entry === 'xdp-forward');
    },
  );

  it.each([
    ['ntp-time.pcap', 2, 'no_field'],
    ['ntp-time-ef.pcap', 2, 'no_field'],
    ['ntp.pcap', 8, 'no_field'],
    ['ntp-control.pcap', 21, 'other_version'],
    ['ptp.pcap', 5, 'other'],
    ['ptp_corrections.pcap', 3, 'other'],
    ['ptp_ethernet.pcap', 205, 'other'],
    ['ptp_v2_1.pcap', 38, 'other'],
    ['ptp_management.pcap', 10, 'other'],
  ])('pass %s unchanged: %d of %s', IF_CAPTURES, (name, count, result) => {
    rig.setUp(entry);
    expect(replay(name)).toEqual({ [result]: count });
  });

  // tshark's counts of the types 0 to 3, and of the rest. Over UDP, the rest go to port 320.
  it.each([
    ['ptp.pcap', { corrected: 2, other: 3 }],
    ['ptp_corrections.pcap', { corrected: 2, other: 1 }],
    ['ptp_ethernet.pcap', { corrected: 85, other_mode: 120 }],
    ['ptp_v2_1.pcap', { corrected: 22, other_mode: 16 }],
    ['ptp_management.pcap', { other_mode: 10 }],
  ])('correct only the event messages of %s while PTP is on', IF_CAPTURES, (name, results) => {
    rig.setUp(entry, { ptp: true });
    expect(replay(name)).toEqual(results);
  });
});

/** How many of a capture's frames had each result. */
function replay(name: string): Record<string, number> {
  const counts = {};
  for (const captured of readCapture(name)) {
    const toRouter = Buffer.concat([macBytes(LAN.mac), captured.subarray(6)]);
    const { result } = forwardAndCompare(rig, toRouter);
    counts[result] = (counts[result] ?? 0) + 1;
  }
  return counts;
}
