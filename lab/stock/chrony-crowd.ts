import { setTimeout as sleep } from 'node:timers/promises';
import type { Namespace } from '../namespace.js';
import { Chronyd, type ChronyMeasurement, type ChronySourceOptions } from './chronyd.js';

const POLL_MS = 1000;
/** Longer than a round trip. */
const STEP_MS = 250;

/**
 * chrony clients that poll once a second, in turn. One fast client is no fair sample of a queue:
 * it times each request from the last response, and so falls into step with the bursts.
 */
export class ChronyCrowd {
  private constructor(private readonly clients: readonly Chronyd[]) {}

  /** They only measure, so their offsets are those of the system clock. */
  static async start(
    ns: Namespace,
    address: string,
    size: number,
    { options = [], config }: Pick<ChronySourceOptions, 'options' | 'config'> = {},
  ): Promise<ChronyCrowd> {
    const source = { pollLog2: 0, options: ['noselect', ...options], config };
    const clients: Chronyd[] = [];
    while (clients.length < size) {
      const [client] = await Promise.all([
        Chronyd.client(ns, address, source),
        sleep(POLL_MS / size),
      ]);
      clients.push(client);
    }
    for (const client of clients) {
      await client.waitFor('a response', () => client.measurements().length > 0);
    }
    return new ChronyCrowd(clients);
  }

  /** Every response of the next seconds, also those that chronyd's tests and filters set aside. */
  async watch(
    seconds: number,
    onProgress?: (fraction: number, latest?: ChronyMeasurement) => void,
  ): Promise<ChronyMeasurement[]> {
    await sleep(STEP_MS);
    const readers = this.clients.map(newMeasurements);
    const steps = Math.ceil((seconds * 1000) / STEP_MS);
    for (let step = 1; step <= steps; step++) {
      await sleep(STEP_MS);
      onProgress?.(step / steps, readers[step % readers.length]?.().at(-1));
    }
    // Each client polls once a second, so a sample's position in its log gives the order in time.
    const samples = readers
      .flatMap((read) => read().map((sample, position) => ({ sample, position })))
      .sort((a, b) => a.position - b.position)
      .map(({ sample }) => sample);
    if (samples.length === 0) throw new Error(`chrony had no response in ${seconds} s`);
    return samples;
  }

  async stop(): Promise<void> {
    await Promise.all(this.clients.map(({ process }) => process.stop()));
  }
}

/** The function returned gives what the client has measured since this call. */
function newMeasurements(client: Chronyd): () => ChronyMeasurement[] {
  const past = client.measurements();
  // An interleaved response completes the exchange before it, which belongs to the past.
  const seen = past.length + (past.at(-1)?.interleaved ? 1 : 0);
  return () => client.measurements().slice(seen);
}
