import { expect } from 'vitest';
import { shapeOnIfb, waitFor, type Device, type Namespace } from '../../../lab/index.js';
import type { Station, Trip } from './station.js';

/** So slow that even an emulated machine sends faster. */
export const SLOW_RATE = '1mbit';
const SLOW_FIFO = `tbf rate ${SLOW_RATE} burst 2kb limit 1mb`;
export const BALLAST = Buffer.alloc(1000);
/** About 70 ms at the slow rate. */
export const BALLAST_COUNT = 10;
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

/** The ballast is in the flow of the packet that follows it, which a fair queue would let by. */
export function fillQueue(from: Station, to: Station): void {
  for (let sent = 0; sent < BALLAST_COUNT; sent++) from.endpoint.send(BALLAST, to.address);
}

/** Asks the qdiscs, because one with active queue management may drop some of the ballast. */
export async function queuesDrained(ns: Namespace): Promise<void> {
  const qdiscs = (): { qlen: number }[] => JSON.parse(ns.run('tc', '-s', '-j', 'qdisc'));
  await waitFor('empty queues', () => qdiscs().every(({ qlen }) => qlen === 0));
}

/** Sends a request behind ballast, and again if a stall let the queue drain in between. */
export function queuedTrip(from: Station, to: Station): Promise<Trip> {
  return waitFor('a request that waited in the queue', async () => {
    fillQueue(from, to);
    const trip = await from.carry(to);
    return trip.delayNs > QUEUED_NS && trip;
  });
}

export function expectMostCorrected({ correctionNs, delayNs }: Trip): void {
  expect(correctionNs).toBeGreaterThan(delayNs / 2);
}
