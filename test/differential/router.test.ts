// A drawn router treats its traffic the same with ntptc as without. See
// docs/internals/differential-test.md.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { SLOWDOWN } from '../../lab/wait.js';
import { describeCase, type Case } from './case.js';
import { compare } from './compare.js';
import { anyCase } from './draw.js';

const SEED = Number(process.env.NTPTC_SEED ?? 1);
const CASES = Math.ceil(30 * Number(process.env.NTPTC_SOAK_SCALE ?? 1));
const REPLAY = process.env.NTPTC_CASE;
const SHRINKING_MS = 180_000 * SLOWDOWN;
const TIMEOUT_MS = 2 * SHRINKING_MS + CASES * 20_000 * SLOWDOWN;
const SHOWN_DIFFERENCES = 12;

let voidCases = 0;

/** All that a reader needs to know of a failure, or undefined if the case passes. */
async function failureOf(setting: Case): Promise<string | undefined> {
  const { differences, isVoid, log } = await compare(setting).catch((error) => ({
    differences: [`the run failed: ${error.stack}`],
    isVoid: false,
    log: [],
  }));
  if (isVoid) voidCases++;
  if (differences.length === 0) return undefined;
  return [
    describeCase(setting),
    `${differences.length} differences with ntptc:`,
    ...differences.slice(0, SHOWN_DIFFERENCES).map((line) => `  ${line}`),
    'ntptc logged:',
    ...log.map((line) => `  ${line}`),
    'To replay:',
    `  NTPTC_CASE='${JSON.stringify(setting)}' npx vitest run test/differential/router`,
  ].join('\n');
}

async function replayCase(json: string) {
  const failure = await failureOf(JSON.parse(json));
  if (failure) expect.fail(failure);
  expect(voidCases, 'void cases').toBe(0);
}

async function drawCases() {
  // Shrinking comes upon the same case many times, since many choices are left out of it.
  const failures = new Map<string, string | undefined>();
  let shrinkUntil = Infinity;
  const passes = async (setting: Case): Promise<boolean> => {
    const key = JSON.stringify(setting);
    if (!failures.has(key) && performance.now() < shrinkUntil)
      failures.set(key, await failureOf(setting));
    if (failures.get(key)) shrinkUntil = Math.min(shrinkUntil, performance.now() + SHRINKING_MS);
    return !failures.get(key);
  };

  const { counterexample, numRuns } = await fc.check(fc.asyncProperty(anyCase(), passes), {
    seed: SEED,
    numRuns: CASES,
    unbiased: true,
  });

  console.log(`seed ${SEED}: ${numRuns} cases of routers, ${voidCases} of them void`);
  if (counterexample)
    expect.fail(`seed ${SEED}\n${failures.get(JSON.stringify(counterexample[0]))}`);
  expect(voidCases, 'void cases').toBeLessThanOrEqual(CASES / 3);
}

if (REPLAY) it('the case of NTPTC_CASE passes', () => replayCase(REPLAY));
else it('drawn routers treat traffic as they do without ntptc', { timeout: TIMEOUT_MS }, drawCases);
