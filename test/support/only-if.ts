/**
 * The options of a test or suite that cannot run everywhere: `it('…', onlyIf(…), () => {})`. Use it
 * in place of runIf and skipIf, so that left-out-reporter.ts can say why the test did not run.
 */
export function onlyIf(condition: unknown, otherwise: string) {
  return condition ? {} : { skip: true, meta: { leftOutBecause: otherwise } };
}
