import { OperatorError, TransientError } from '../control/errors.js';

/** EX_CONFIG of sysexits.h. The unit does not restart a daemon that exits with it. */
const NEEDS_OPERATOR = 78;

/** For a fault that only the operator can cure. It is 1 unless systemd runs the command. */
export const lastingFaultStatus = (): number => (process.env.NOTIFY_SOCKET ? NEEDS_OPERATOR : 1);

export function exitStatusOf(error: unknown): number {
  const isLasting = error instanceof OperatorError && !(error instanceof TransientError);
  return isLasting ? lastingFaultStatus() : 1;
}
