import { setTimeout as sleep } from 'node:timers/promises';
import { NtpClient } from '../../host/client.js';
import type { Sample } from '../../host/ntp/sample.js';
import { NtpServer } from '../../host/server.js';
import type { Host, IpVersion } from '../network/topology.js';

export interface ExchangeOptions {
  readonly count: number;
  readonly intervalMs?: number;
  readonly ipVersion?: IpVersion;
  readonly onSample?: (sample: Sample, index: number) => void;
}

/**
 * Runs an NTP client against a server, and returns a sample for each answered request. Both read
 * the same clock, so every offset that they measure is an error.
 */
export async function measureExchanges(
  from: Host,
  to: Host,
  { count, intervalMs = 20, ipVersion = 'ipv4', onSample }: ExchangeOptions,
): Promise<Sample[]> {
  const { lab } = from.ns;
  const address = to[ipVersion];
  const server = lab.own(to.ns.enter(() => new NtpServer({ address, localStratum: 1 })));
  const client = lab.own(from.ns.enter(() => new NtpClient({ address })));
  try {
    // Requests overlap: waiting for each response would send most of them into an empty queue.
    const samples = await Promise.all(
      Array.from({ length: count }, async (_, index) => {
        await sleep((index + 1) * intervalMs);
        const sample = await client.query();
        if (sample) onSample?.(sample, index);
        return sample;
      }),
    );
    return samples.filter((sample) => sample !== undefined);
  } finally {
    client.close();
    server.close();
  }
}
