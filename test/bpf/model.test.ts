import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { readCapture, SKIP_CAPTURES } from '../support/captures.js';
import { macBytes } from '../support/packets.js';
import { builtFrame, mangledFrame, setup } from './support/arbitraries.js';
import { forwardAndCompare } from './support/compare.js';
import { LAN } from './support/network.js';
import { ENTRIES, openRig } from './support/rig.js';

const rig = openRig();

/** For a longer search: NTPTC_FUZZ_RUNS=50000 NTPTC_FUZZ_SEED=2 npx vitest run test/bpf/model */
const numRuns = Number(process.env.NTPTC_FUZZ_RUNS ?? 400);
const seed = Number(process.env.NTPTC_FUZZ_SEED ?? 5905);

/** What every search must come across, lest it pass by never getting far into a packet. */
const COMMON_RESULTS = [
  'corrected',
  'no_field',
  'malformed',
  'authenticated',
  'over_limit',
  'other_version',
  'other_mode',
  'other',
];

describe.each(ENTRIES)('the programs and the model, through %s', (entry) => {
  it.for([
    ['built', builtFrame],
    ['mangled', mangledFrame],
  ] as const)('agree on %s packets', { timeout: 100 * numRuns }, ([, frames]) => {
    const seen = new Set<string>();
    let redirected = 0;
    fc.assert(
      fc.property(setup, frames, (settings, frame) => {
        rig.setUp(entry, settings);
        const outcome = forwardAndCompare(rig, frame);
        seen.add(outcome.result);
        redirected += Number(outcome.redirected);
      }),
      { numRuns, seed: seed + ENTRIES.indexOf(entry) },
    );
    expect([...seen]).toEqual(expect.arrayContaining(COMMON_RESULTS));
    expect(redirected > 0).toBe(entry === 'xdp-forward');
  });

  it.skipIf(SKIP_CAPTURES).each([
    ['ntp-time.pcap', 2, 'no_field'],
    ['ntp-time-ef.pcap', 2, 'no_field'],
    ['ntp.pcap', 8, 'no_field'],
    ['ntp-control.pcap', 21, 'other_version'],
    ['ptp.pcap', 5, 'other'],
    ['ptp_corrections.pcap', 3, 'other'],
    ['ptp_ethernet.pcap', 205, 'other'],
    ['ptp_v2_1.pcap', 38, 'other'],
    ['ptp_management.pcap', 10, 'other'],
  ])('pass %s unchanged: %d of %s', (name, count, result) => {
    rig.setUp(entry);
    const results = readCapture(name).map((captured) => {
      const toRouter = Buffer.concat([macBytes(LAN.mac), captured.subarray(6)]);
      return forwardAndCompare(rig, toRouter).result;
    });
    expect(results).toEqual(Array(count).fill(result));
  });
});
