import { VerifierRefusal } from '../bpf/refusal.js';
import { messageOf } from '../errors.js';
import type { Warning, WarningCode } from '../warnings/index.js';

/** `error`: ntptc cannot run. `warning`: it runs, with a limit. `unknown`: could not be checked. */
export type Status = 'ok' | 'warning' | 'error' | 'unknown';

export interface Finding {
  readonly check: string;
  readonly port?: string;
  readonly status: Status;
  readonly message: string;
  readonly fix?: string;
  readonly code?: WarningCode;
  readonly verifierLog?: string;
}

export type Verdict = Pick<Finding, 'status' | 'message' | 'fix' | 'code' | 'verifierLog'>;

export const ok = (message: string): Verdict => ({ status: 'ok', message });

export const warned = ({ code, cause, cure }: Warning): Verdict => ({
  status: 'warning',
  message: cause,
  fix: cure,
  code,
});

/** Errors all have the form "what is wrong; what to do". */
export function verdictOf(status: Status, text: string): Verdict {
  const [, message = text, fix] = /^(.*?); (.*?)\.?$/s.exec(text) ?? [];
  return { status, message, fix };
}

export function verdictOfError(status: Status, error: unknown): Verdict {
  const verdict = verdictOf(status, messageOf(error));
  return error instanceof VerifierRefusal ? { ...verdict, verifierLog: error.log } : verdict;
}

/** Runs a check. What it throws is a reason why ntptc cannot run. */
export async function attempt(
  check: string,
  examine: () => Verdict | Promise<Verdict>,
): Promise<Finding> {
  try {
    return { check, ...(await examine()) };
  } catch (error) {
    return { check, ...verdictOfError('error', error) };
  }
}
