import type { Reporter, TestCase, TestModule, TestSpecification, TestSuite } from 'vitest/node';

const NO_REASON = 'NO REASON GIVEN, which fails the run; use onlyIf of test/support/only-if.ts';

/** The name that a testNamePattern is matched against. */
function nameOf({ parent, name }: TestCase | TestSuite): string {
  return parent.type === 'module' ? name : `${nameOf(parent)} ${name}`;
}

/** Ends a run with the tests that were left out, by reason. A skip without a reason fails it. */
export class LeftOutReporter implements Reporter {
  private choseLines = false;

  /** `slice` is the configuration's own testNamePattern, and the reason for what it leaves out. */
  constructor(private readonly slice?: { pattern?: RegExp; reason: string }) {}

  onTestRunStart(specifications: readonly TestSpecification[]): void {
    this.choseLines = specifications.some(({ testLines }) => testLines?.length);
  }

  onTestRunEnd(modules: readonly TestModule[]): void {
    const byReason = new Map<string, string[]>();
    for (const module of modules) {
      for (const test of module.children.allTests('skipped')) {
        const reason = this.reasonFor(test);
        if (reason === undefined) continue;
        const line = `  ${module.relativeModuleId} > ${test.fullName}`;
        byReason.set(reason, [...(byReason.get(reason) ?? []), line]);
      }
    }
    for (const [reason, lines] of byReason) {
      console.log(`Left out (${lines.length}): ${reason}\n${lines.sort().join('\n')}\n`);
    }
    if (byReason.has(NO_REASON)) process.exitCode = 1;
  }

  /** Undefined for a test that the user did not ask for, or that a failure kept from running. */
  private reasonFor(test: TestCase): string | undefined {
    const pattern = test.project.config.testNamePattern;
    const isFiltered = pattern !== undefined && !pattern.test(nameOf(test));
    if (isFiltered && pattern.source !== this.slice?.pattern?.source) return undefined;
    const given = test.meta().leftOutBecause ?? test.result().note;
    if (given) return given;
    if (isFiltered) return this.slice?.reason;
    const followsFailure = test.module.state() === 'failed';
    return followsFailure || this.choseLines ? undefined : NO_REASON;
  }
}
