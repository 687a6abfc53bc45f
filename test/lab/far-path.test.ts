import { expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { acrossLine, setLineSpeed, withLab } from '../../lab/index.js';
import { request } from '../network/support/exchange.js';
import { keepTimestampsOn, Station, stations } from '../network/support/station.js';
import { sampleMany } from '../support/accuracy.js';

it('delays each way as asked, and sends small frames at the pace of a slowed line with framing', () =>
  withLab(async (lab) => {
    const line = await acrossLine(lab, { delayUs: 5000, jitterUs: 0 }, 60);
    await keepTimestampsOn(line.client.ns);
    const [client, server] = stations(line.client, line.server);

    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      const trips = await sampleMany(() => from.carry(to, request()));
      expect(median(trips.map(({ delayNs }) => delayNs / 1e6))).toBeCloseTo(5.2, 0);
    }

    setLineSpeed(line, 1 / 50);
    const sink = new Station(line.server.ns, line.server.ipv4);
    for (let sent = 0; sent < 40; sent++) client.endpoint.send(Buffer.alloc(58, 1), sink.address);
    const timesNs = (await sink.inbox.take(40)).map(({ receivedAtNs }) => receivedAtNs!);
    const gapsNs = timesNs.slice(1).map((ns, at) => Number(ns - timesNs[at]));
    // At 400 kbit/s an octet takes 20 µs, and each frame has 100 and 24 more.
    expect(median(gapsNs) / 20_000 / 124).toBeCloseTo(1, 1);
  }));
