// The running daemon's verdict, for `ntptc doctor`. Only the daemon knows the last hour's traffic.
import type { Verdict } from '../../api/verdict.js';
import type { Finding } from '../../control/doctor/index.js';
import { messageOf } from '../../control/errors.js';
import { daemonReader, type DaemonAddress } from './daemon-client.js';

/** Only root may look at the pin directory. Others ask at the address in any case. */
async function mayBeRunning(pinDir: string): Promise<boolean | undefined> {
  const { isDaemonRunning } = await import('../../control/kernel/sys/lock.js');
  try {
    return process.geteuid?.() === 0 ? isDaemonRunning(pinDir) : undefined;
  } catch {
    return undefined;
  }
}

/** Nothing if no daemon runs. A bad verdict is no error, which would mean that ntptc cannot run. */
export async function daemonFindings(
  options: DaemonAddress & { pinDir: string },
): Promise<Finding[]> {
  const isRunning = await mayBeRunning(options.pinDir);
  if (isRunning === false) return [];
  try {
    const read = await daemonReader(options);
    const { state, text } = JSON.parse(await read('/v1/verdict')) as Verdict;
    const isWell = state === 'working' || state === 'waiting';
    const fault = {
      status: 'warning',
      fix: 'do as it says; "ntptc status" has the figures',
    } as const;
    return [{ check: 'verdict', message: text, ...(isWell ? { status: 'ok' } : fault) }];
  } catch (error) {
    const message = `a daemon runs, but its verdict is missing here: ${messageOf(error)}`;
    const fix = 'give its address as for "ntptc status"';
    return isRunning ? [{ check: 'verdict', status: 'unknown', message, fix }] : [];
  }
}
