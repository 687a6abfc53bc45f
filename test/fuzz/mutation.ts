import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { DURATION_MS, SEED } from './budget.js';

const BATCH_RUNS = 300;
const HANG_MS = 20_000;

export const octets = (minLength: number, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array));

/** Small numbers and the ends of ranges make wrong lengths that are nearly right. */
const octet = fc.oneof(fc.nat(32), fc.constantFrom(0x7f, 0x80, 0xff), fc.nat(255));

/** Replaces `removed` octets with `inserted`: an overwrite, an insertion, a deletion or a cut. */
const edit = fc.record({
  // Without noBias, fast-check would favour the first few octets.
  place: fc.noBias(fc.nat(0xffff)),
  change: fc.oneof(
    { weight: 4, arbitrary: octet.map((it) => ({ removed: 1, inserted: [it] })) },
    fc.record({ removed: fc.nat(8), inserted: fc.array(octet, { maxLength: 8 }) }),
    fc.constant({ removed: Infinity, inserted: [] }),
  ),
});

/** Well-formed messages after up to four edits. */
export function mutated(messages: fc.Arbitrary<Buffer>): fc.Arbitrary<Buffer> {
  return fc.tuple(messages, fc.array(edit, { maxLength: 4 })).map(([message, edits]) =>
    edits.reduce((bytes, { place, change: { removed, inserted } }) => {
      const at = place % (bytes.length + 1);
      const parts = [bytes.subarray(0, at), Buffer.from(inserted), bytes.subarray(at + removed)];
      return Buffer.concat(parts);
    }, message),
  );
}

/** Checks a batch of inputs that are drawn from a seed, and throws if one of them fails. */
export type Property = (seed: number) => void;

export function property<T>(inputs: fc.Arbitrary<T>, check: (input: T) => void): Property {
  return (seed) => {
    let latest: T | undefined;
    const remembering = fc.property(inputs, (input) => check((latest = input)));
    const batch = () => fc.assert(remembering, { seed, numRuns: BATCH_RUNS });
    try {
      // No timer can interrupt an endless loop, but the timeout of node:vm can.
      runInNewContext('batch()', { batch }, { timeout: HANG_MS });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
      throw new Error(`hangs on ${inspect(latest, { depth: null })}`);
    }
  };
}

/** Gives each property a batch in turn: once in the short slice, else until the time is up. */
export async function fuzz(target: string, properties: Record<string, Property>): Promise<void> {
  const endMs = performance.now() + DURATION_MS;
  let seed = SEED;
  do {
    for (const [name, check] of Object.entries(properties)) {
      try {
        check(seed);
      } catch (cause) {
        throw new Error(`"${name}" fails with NTPTC_SEED=${seed}`, { cause });
      }
    }
    seed++;
    await setImmediate();
  } while (performance.now() < endMs);
  const inputs = (seed - SEED) * BATCH_RUNS * Object.keys(properties).length;
  if (DURATION_MS) console.log(`${target}: ${inputs} inputs from the seed ${SEED}`);
}
