// The warning of a queue beyond a port.
import type { Direction, LinkSettings } from './link.js';
import type { ServerPath, Wait } from './server-path.js';
import { warning, type Warning } from '../warnings/index.js';

/** A smaller excess is no wait. It puts a client a millisecond wrong. */
export const LARGE_EXCESS_NS = 2e6;
/** Of a server's last twelve exchanges. */
const MIN_WAITS = 4;
/** A server whose last exchange is this much older than the port's last has no say. */
const MAX_AGE_NS = 2100e9;

export interface Finding {
  readonly excessNs: number;
  readonly direction: Direction | undefined;
}

/**
 * A queue on the link delays the exchanges of every server, and a jittery path only its own. So more
 * than half of the servers in use must often have waited.
 */
export function findQueue(paths: readonly ServerPath[], nowNs: number): Finding | undefined {
  const waitsByServer = paths
    .filter(({ recent, seenAtNs }) => recent.length >= MIN_WAITS && nowNs - seenAtNs <= MAX_AGE_NS)
    .map(({ recent }) => recent.filter((wait): wait is Wait => !!wait));
  const waiting = waitsByServer.filter((waits) => waits.length >= MIN_WAITS);
  if (2 * waiting.length <= waitsByServer.length) return undefined;
  const waits = waiting.flat().sort((a, b) => a.excessNs - b.excessNs);
  const isMostly = (direction: Direction): boolean =>
    waits.filter((wait) => wait.direction === direction).length >= 0.75 * waits.length;
  return {
    excessNs: waits[waits.length >> 1]?.excessNs ?? 0,
    direction: (['up', 'down'] as const).find(isMostly),
  };
}

/** Keeps the earlier finding while the new one is much the same, so that the log stays quiet. */
export function steadied(
  next: Finding | undefined,
  earlier: Finding | undefined,
): Finding | undefined {
  if (!next || !earlier || next.direction !== earlier.direction) return next;
  const ratio = next.excessNs / earlier.excessNs;
  return ratio > 2 / 3 && ratio < 3 / 2 ? earlier : next;
}

const milliseconds = (ns: number): string => `${Number((ns / 1e6).toPrecision(2))} ms`;

export function describeQueue(
  port: string,
  { excessNs, direction }: Finding,
  { rates }: LinkSettings,
): Warning {
  const [wait, error] = [milliseconds(excessNs), milliseconds(excessNs / 2)];
  return warning('queue_beyond', port, { wait, error, direction }, !!rates);
}
