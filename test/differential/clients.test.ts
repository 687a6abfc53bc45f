// The same exchanges with and without ntptc, as each kind of client reads them.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { SLOWDOWN } from '../../lab/wait.js';
import {
  CLIENTS,
  rfc5905ErrorNs,
  type ClientKind,
  type ClientName,
} from '../bpf/support/client-formulas.js';
import { Conversation, type Path, type Poll } from '../bpf/support/conversation.js';
import { openRigWithClock } from '../bpf/support/set-clock.js';

const seed = Number(process.env.NTPTC_SEED ?? 5905);
const numRuns = Math.ceil(600 * Number(process.env.NTPTC_SOAK_SCALE ?? 1));
const MS = 1e6;
const ROUNDING_NS = 2;

const bench = openRigWithClock();

/** Durations of every size up to the given ones, where a uniform draw would be nearly always long. */
const upTo = (...limitsNs: number[]): fc.Arbitrary<number> =>
  fc.oneof(...limitsNs.map((max) => fc.noBias(fc.nat({ max }))));

const latencies = fc.record({ inNs: upTo(0, 1000, MS), outNs: upTo(0, 1000, MS) });
const paths: fc.Arbitrary<Path> = fc
  .record({
    lan: latencies,
    wan: latencies,
    toClientNs: upTo(0, MS),
    toServerNs: upTo(0, MS / 10, 100 * MS),
  })
  // With a server nearer than the clients port's latency, ntptc cannot tell that latency from a wrong
  // setting. It then avoids a negative delay at the transmit timestamp's cost (see roles.md).
  .map((path) => ({ ...path, toServerNs: path.toServerNs + path.lan.inNs + ROUNDING_NS }));
const waits = upTo(0, MS / 10, 40 * MS, 900 * MS);
const polls: fc.Arbitrary<Poll> = fc.record({
  upNs: waits,
  downNs: waits,
  intervalNs: upTo(0, MS / 10, 5 * MS, 120 * MS),
  isLost: fc.nat({ max: 9 }).map((draw) => draw === 9),
});
const names = fc.constantFrom(...(Object.keys(CLIENTS) as ClientName[]));

it(
  'no client is worse off or refuses more than without ntptc, and RFC 5905 gives the true offset',
  () => {
    let interleavedSamples = 0;
    const property = (name: ClientName, path: Path, sequence: Poll[]): void => {
      const kind: ClientKind = CLIENTS[name];
      const conversation = new Conversation(bench, kind, path);
      for (const sample of sequence.flatMap((poll) => conversation.poll(poll))) {
        const { corrected, uncorrected } = sample;
        const allowedNs = Math.abs(kind.errorNs(uncorrected)) + ROUNDING_NS;
        expect(Math.abs(kind.errorNs(corrected)), 'its own error').toBeLessThanOrEqual(allowedNs);
        expect(Math.abs(rfc5905ErrorNs(corrected)), 'RFC 5905').toBeLessThanOrEqual(ROUNDING_NS);
        if (kind.accepts?.(uncorrected)) expect(kind.accepts(corrected), 'accepted').toBe(true);
        if (sample.isInterleaved) interleavedSamples++;
      }
    };

    const sequences = fc.array(polls, { minLength: 1, maxLength: 8, size: 'max' });
    fc.assert(fc.property(names, paths, sequences, property), { seed, numRuns });

    // A server that did not get its own timestamp back would answer in basic mode, and pass.
    if (numRuns >= 600) expect(interleavedSamples).toBeGreaterThan(0);
  },
  (10_000 + 100 * numRuns) * SLOWDOWN,
);
