import { expect } from 'vitest';
import { median } from '../../../host/statistics.js';
import type { Topology } from '../../../lab/index.js';
import { queuesDrained } from './queue.js';
import { REQUEST } from './stamps.js';
import { Station, stations } from './station.js';

/** Not zeros, so that a station keeps it, with its time of arrival. */
const BULK = Buffer.alloc(1000, 1);
const BULK_PACKETS = 10;
const ROUNDS = 3;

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
    await queuesDrained(router.ns);
    // cake and fq_codel may drop some, so a short packet marks the end of the round.
    from.send(BULK.subarray(0, 1), sink.address);
    const bulkNs: bigint[] = [];
    for (let it = first; it.data.length > 1; it = await sink.inbox.next())
      bulkNs.push(it.receivedAtNs!);
    overtaken.push(bulkNs.filter((ns) => ns > arrivedNs).length);
    gapsNs.push(Number(arrivedNs - bulkNs.findLast((ns) => ns < arrivedNs)!));
  }
  const wireNs = (8e9 * BULK.length) / bitsPerSecond;
  expect(median(overtaken), 'packets overtaken').toBeGreaterThanOrEqual(BULK_PACKETS / 2);
  expect(median(gapsNs), 'time after the packet before').toBeGreaterThan(0.9 * wireNs);
}
