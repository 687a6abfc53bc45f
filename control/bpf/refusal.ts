import { release } from 'node:os';
import { messageOf, OperatorError, TransientError } from '../errors.js';
import { failedWith } from './libbpf.js';

/** The instructions that the verifier followed, and its state at a branch. */
const TRACE_LINE = /^(\d+: |from \d+ to \d+)/;
/** Source lines, progress and statistics, which a log has whatever the verdict. */
const NOT_A_REASON = /^(;|func#\d+ @|Func#\d+ .*is safe|Validating |processed \d+ insns|$)/;
/** How many lines of the reason to keep. Any further lines are a dump of registers. */
const REASON_LINES = 2;

/** The kernel's verifier has refused a program. The message is one line. */
export class VerifierRefusal extends OperatorError {
  constructor(
    program: string,
    reason: string,
    readonly log: string,
    cause: unknown,
  ) {
    const advice = kernelIsSupported(release())
      ? 'report this as a bug in ntptc, with the full log from "ntptc doctor --verifier-log"'
      : 'boot Linux 6.1 or later, or see the full log with "ntptc doctor --verifier-log"';
    super(`the kernel's verifier refused ${program} (${reason}); ${advice}`, { cause });
  }
}

export function kernelIsSupported(kernelRelease: string): boolean {
  return kernelRelease.localeCompare('6.1', 'en', { numeric: true }) >= 0;
}

/** What the verifier wrote after the last instruction that it followed. Empty if it found no fault. */
export function reasonIn(log: string): string {
  const lines = log.split('\n');
  return lines
    .slice(lines.findLastIndex((line) => TRACE_LINE.test(line)) + 1)
    .filter((line) => !NOT_A_REASON.test(line))
    .slice(0, REASON_LINES)
    .join(', ');
}

/** Explains a failed load, given each program's verifier log. */
export function explainRefusal(cause: unknown, logs: ReadonlyMap<string, string>): OperatorError {
  for (const [program, log] of logs) {
    // Before Linux 6.4, a log that overflows loses its end, and the reason with it.
    const overflowed = log !== '' && failedWith(cause, 'ENOSPC');
    const reason = overflowed ? 'the log is too long to reach the reason' : reasonIn(log);
    if (reason) return new VerifierRefusal(program, reason, log, cause);
  }
  return new (failedWith(cause, 'ENOMEM') ? TransientError : OperatorError)(
    `the BPF programs could not be loaded (${messageOf(cause)}); ${adviceFor(cause)}`,
    { cause },
  );
}

/** Every command checks its capabilities before it loads, so they are not the cause. */
function adviceFor(cause: unknown): string {
  if (failedWith(cause, 'EPERM', 'EACCES')) {
    return 'run ntptc where no user namespace, seccomp filter or security module forbids bpf()';
  }
  if (failedWith(cause, 'ENOMEM')) return "free some memory, or raise the cgroup's limit";
  if (!kernelIsSupported(release())) return 'boot Linux 6.1 or later';
  return '"bpftool feature probe" shows whether this kernel was built without a part of BPF';
}
