import { expect } from 'vitest';
import { median } from '../../../host/statistics.js';
import type { Topology } from '../../../lab/index.js';
import { queuesDrained } from './queue.js';
import { REQUEST } from './stamps.js';
import { Station, stations } from './station.js';

/** Not zeros, so that a station keeps it, with its time of arrival. */
const BULK = Buffer.alloc(1000, 1);
/** Too few for cake or fq_codel to begin to drop. */
const BULK_PACKETS = 10;
const ROUNDS = 5;

/**
 * Sends requests behind bulk packets through a shaper with this rate. Each must overtake them, and
 * yet leave only when the one before it has had its time on the wire.
 */
export async function expectFirstButPaced(
  { client, server, router }: Topology,
  bitsPerSecond: number,
): Promise<void> {
  const [from, to] = stations(client, server);
  const sink = new Station(server.ns, server.ipv4);
  const [overtaken, gapsNs]: number[][] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    for (let n = 0; n < BULK_PACKETS; n++) from.send(BULK, sink.address);
    const first = await sink.inbox.next();
    const arrivedNs = (await from.carry(to, REQUEST)).receivedAtNs!;
    const bulkNs = [first, ...(await sink.inbox.take(BULK_PACKETS - 1))].map(
      (it) => it.receivedAtNs!,
    );
    const before = bulkNs.filter((ns) => ns < arrivedNs);
    overtaken.push(BULK_PACKETS - before.length);
    gapsNs.push(Number(arrivedNs - before.at(-1)!));
    await queuesDrained(router.ns);
  }
  const wireNs = (8e9 * BULK.length) / bitsPerSecond;
  expect(median(overtaken), 'packets overtaken').toBeGreaterThanOrEqual(BULK_PACKETS / 2);
  expect(median(gapsNs), 'time after the packet before').toBeGreaterThan(0.9 * wireNs);
}
