import type { Clock, Histogram, PacketCount, PortState } from '../control/clock.js';

export const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** One bucket a doubling, from 128 ns to 1.07 s. Each is also a bound of the kernel's buckets. */
const BUCKETS = [...Array.from({ length: 24 }, (_, index) => 2 ** (7 + index)), Infinity].map(
  (boundNs) => ({
    boundNs,
    labelEnd: `,le="${boundNs === Infinity ? '+Inf' : seconds(BigInt(boundNs))}"} `,
  }),
);

/**
 * A port's samples become one buffer at once. Tens of thousands of live strings would cost more in
 * garbage collection than all the rest.
 */
export function renderMetrics(clock: Clock, reloadSuccessful = true): Buffer {
  const states = labelled(clock.ports());
  const stats = labelled(clock.stats());
  const parts: Buffer[] = [];
  const family = <T>(
    [name, type, help]: [string, string, string],
    items: readonly [labels: string, item: T][],
    samples: (labels: string, item: T) => string[],
  ): void => {
    parts.push(Buffer.from(`# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`));
    for (const item of items)
      parts.push(Buffer.from(`${name}${samples(...item).join(`\n${name}`)}\n`));
  };
  const ofPort = (head: [string, string, string], value: (state: PortState) => unknown): void =>
    family(head, states, (port, state) => [`{${port}} ${Number(value(state))}`]);

  family(
    ['ntptc_packets_total', 'counter', 'Timing packets that left by a port, by result.'],
    stats,
    (port, { packets }) =>
      packets
        .filter(isShown)
        .map(
          ({ protocol, result, count }) =>
            `{${port},protocol="${protocol}",result="${result}"} ${count}`,
        ),
  );
  family(
    ['ntptc_residence_seconds', 'histogram', 'Time in this router of the packets corrected.'],
    stats,
    (port, { residence }) => histogramSamples(port, residence),
  );
  family(
    [
      'ntptc_uncounted_seconds',
      'histogram',
      'Time from a correction until the driver has the packet.',
    ],
    stats,
    (port, { uncounted }) => histogramSamples(port, uncounted),
  );
  ofPort(
    ['ntptc_port_attached', 'gauge', 'Whether the clock is attached to a port.'],
    ({ attached }) => attached,
  );
  ofPort(
    ['ntptc_port_queue_counted', 'gauge', 'Whether the departure time is read after a queue.'],
    ({ queue }) => queue !== undefined,
  );
  ofPort(
    ['ntptc_port_warnings', 'gauge', 'How many warnings ntptc status shows for a port.'],
    ({ warnings }) => warnings.length,
  );
  ofPort(
    ['ntptc_port_repairs_total', 'counter', 'How often the daemon has mended a port.'],
    ({ repairs }) => repairs,
  );
  family(
    ['ntptc_config_reload_successful', 'gauge', 'Whether the last reload, if any, succeeded.'],
    [['', reloadSuccessful]],
    (_, successful) => [` ${Number(successful)}`],
  );
  return Buffer.concat(parts);
}

/** A series that starts above zero hides its first rise from rate(), so the usual ones start early. */
function isShown({ protocol, result, count }: PacketCount): boolean {
  return count > 0n || protocol === 'ntpv4' || result === 'corrected';
}

function labelled<T>(ports: ReadonlyMap<string, T>): [label: string, value: T][] {
  return [...ports].map(([name, value]) => [
    `port="${name.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`,
    value,
  ]);
}

/** Most buckets are empty, and a bigint is allocated by each addition and each conversion. */
function histogramSamples(port: string, { upperBoundsNs, counts, sumNs }: Histogram): string[] {
  let next = 0;
  let total = 0n;
  let digits = '0';
  const bucket = `_bucket{${port}`;
  const samples = BUCKETS.map(({ boundNs, labelEnd }) => {
    const before = total;
    while (next < counts.length && (upperBoundsNs[next] ?? Infinity) <= boundNs) {
      const count = counts[next++];
      if (count) total += count;
    }
    if (total !== before) digits = String(total);
    return bucket + labelEnd + digits;
  });
  samples.push(`_sum{${port}} ${seconds(sumNs)}`, `_count{${port}} ${digits}`);
  return samples;
}

function seconds(ns: bigint): string {
  const digits = (ns < 0n ? -ns : ns).toString().padStart(10, '0');
  return `${ns < 0n ? '-' : ''}${digits.slice(0, -9)}.${digits.slice(-9)}`;
}
