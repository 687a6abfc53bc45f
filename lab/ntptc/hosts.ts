import { NTPTC } from './daemon.js';
import type { Namespace } from '../namespace.js';
import type { LabProcess } from '../process.js';

/** A line of `ntptc probe --json`. */
export interface ProbeLine {
  readonly offsetNs: number;
  readonly delayNs: number;
  readonly rawOffsetNs: number;
  readonly rawDelayNs: number;
  readonly originId: number;
  readonly pathId: number;
  readonly corrected: boolean;
}

export function startProbe(ns: Namespace, ...args: string[]): LabProcess {
  return ns.spawn(process.execPath, NTPTC, 'probe', ...args);
}

/** Runs `ntptc probe --json` to its end. `remarks` is all that it printed besides the exchanges. */
export async function runProbe(
  ns: Namespace,
  ...args: string[]
): Promise<{ exchanges: ProbeLine[]; remarks: string }> {
  const probe = startProbe(ns, '--json', ...args);
  if ((await probe.exited) !== 0) throw new Error(`ntptc probe failed:\n${probe.output}`);
  const object = /^\{.*\n/gm;
  return {
    exchanges: (probe.output.match(object) ?? []).map((line) => JSON.parse(line) as ProbeLine),
    remarks: probe.output.replace(object, ''),
  };
}

/** Starts `ntptc respond` with the system clock as its reference, and waits until it listens. */
export async function startRespond(ns: Namespace, ...args: string[]): Promise<LabProcess> {
  const respond = ns.spawn(process.execPath, NTPTC, 'respond', '--local-stratum', '1', ...args);
  await respond.waitForOutput(/listening on/);
  return respond;
}
