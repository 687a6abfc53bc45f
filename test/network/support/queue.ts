import { expect } from 'vitest';
import { shapeOnIfb, waitFor, type Device, type Namespace } from '../../../lab/index.js';
import { expectSetUp } from '../../support/accuracy.js';
import type { Station, Trip } from './station.js';

/** So slow that even an emulated machine sends faster. */
export const SLOW_RATE = '1mbit';
const SLOW_FIFO = `tbf rate ${SLOW_RATE} burst 2kb limit 1mb`;
export const BALLAST = Buffer.alloc(1000);
/** The time that one packet of ballast takes at the slow rate, rounded down. */
const BALLAST_MS = 8;
/** Short enough that cake and fq_codel do not begin to drop. */
const BACKLOG_MS = 80;
const MAX_BALLAST = 500;
/** What a packet behind the backlog waits at least, with room for the shaper's burst. */
export const QUEUED_NS = 20e6;

/** An operator's IFB with a slow FIFO, as the `queue` setting of the port. */
export function slowQueue(port: Device): { device: string } {
  const queue = shapeOnIfb(port);
  port.ns.tc(`qdisc change dev ${queue.device} root ${SLOW_FIFO}`);
  return queue;
}

/** The same FIFO on the port itself, below the last hook. */
export function slowPort({ ns, name }: Device): void {
  ns.tc(`qdisc add dev ${name} root ${SLOW_FIFO}`);
}

/**
 * Sends ballast until the slow queue holds `backlogMs` of it, and returns the number of packets. It
 * keeps account of what drains meanwhile, so a stall of this process is made up for.
 */
export function buildBacklog(sendBallast: () => void, backlogMs = BACKLOG_MS): number {
  let emptyAtMs = 0;
  for (let sent = 1; sent <= MAX_BALLAST; sent++) {
    emptyAtMs = Math.max(emptyAtMs, performance.now()) + BALLAST_MS;
    sendBallast();
    if (emptyAtMs - performance.now() > backlogMs - BALLAST_MS) return sent;
  }
  throw new Error(`this machine cannot send faster than ${SLOW_RATE}`);
}

/**
 * The ballast is in the flow of the packet that follows it, which a fair queue would let by. It is
 * also sent by the same code, which is then warm and does not hold that packet up.
 */
export function fillQueue(from: Station, to: Pick<Station, 'address'>, backlogMs?: number): number {
  return buildBacklog(() => from.send(BALLAST, to.address), backlogMs);
}

export function expectWaited({ delayNs }: { delayNs: number }): void {
  expectSetUp(() => expect(delayNs, 'the delay behind the ballast').toBeGreaterThan(QUEUED_NS));
}

/** Asks the qdiscs, because one with active queue management may drop some of the ballast. */
export async function queuesDrained(ns: Namespace): Promise<void> {
  const qdiscs = (): { qlen: number }[] => JSON.parse(ns.run('tc', '-s', '-j', 'qdisc'));
  await waitFor('empty queues', () => qdiscs().every(({ qlen }) => qlen === 0));
}

/** Sends a request behind ballast. */
export async function queuedTrip(from: Station, to: Station): Promise<Trip> {
  fillQueue(from, to);
  const trip = await from.carry(to);
  expectWaited(trip);
  return trip;
}

export function expectMostCorrected({ correctionNs, delayNs }: Trip): void {
  expect(correctionNs).toBeGreaterThan(delayNs / 2);
}
