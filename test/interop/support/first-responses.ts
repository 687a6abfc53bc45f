import { waitFor } from '../../../lab/index.js';
import type { BusyboxNtpd, Openntpd, Timesyncd } from '../../../lab/stock/index.js';

const STARTED = 13;
export const FIRST_RESPONSES = 9;

/** One after another, so that none is kept from the CPU by the others' start. */
export async function startMany<T>(count: number, start: () => Promise<T>): Promise<T[]> {
  const daemons: T[] = [];
  while (daemons.length < count) daemons.push(await start());
  return daemons;
}

/**
 * Samples a client that asks seldom, by the first response to each of several daemons. It starts
 * more than it waits for: a full queue may drop a packet, after which OpenNTPD rests for 300 s.
 */
export async function firstResponses(start: () => Promise<BusyboxNtpd | Openntpd | Timesyncd>) {
  const daemons = await startMany(STARTED, start);
  const responses = () => daemons.flatMap((daemon) => daemon.measurements().slice(0, 1));
  await waitFor(
    `responses to ${FIRST_RESPONSES} of ${STARTED} daemons`,
    () => responses().length >= FIRST_RESPONSES,
  ).catch((cause) => {
    const silent = daemons.find((daemon) => daemon.measurements().length === 0);
    throw new Error(`${cause.message}; one without logged:\n${silent?.process.output}`, { cause });
  });
  return responses();
}
