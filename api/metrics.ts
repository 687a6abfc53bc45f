import type { Clock, Histogram } from '../control/clock.js';

export const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** One bucket a doubling, from 128 ns to 1.07 s. Each is also a bound of the kernel's buckets. */
const BUCKETS = Array.from({ length: 24 }, (_, index) => {
  const boundNs = 2 ** (7 + index);
  return { boundNs, le: seconds(BigInt(boundNs)) };
});

export function renderMetrics(clock: Clock, reloadSuccessful = true): string {
  const states = labelled(clock.ports());
  const stats = labelled(clock.stats());
  const lines: string[] = [];
  const family = (name: string, type: string, help: string, samples: string[]): void => {
    lines.push(`# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`);
    for (const sample of samples) lines.push(`${name}${sample}\n`);
  };

  family(
    'ntptc_packets_total',
    'counter',
    'Timing packets that left by a port: corrected, or the reason why not.',
    stats.flatMap(([port, { packets }]) =>
      packets.map(
        ({ protocol, result, count }) =>
          `{${port},protocol="${protocol}",result="${result}"} ${count}`,
      ),
    ),
  );
  family(
    'ntptc_residence_seconds',
    'histogram',
    'Time spent in this router by the packets that left by a port.',
    stats.flatMap(([port, { residence }]) => histogramSamples(port, residence)),
  );
  family(
    'ntptc_port_attached',
    'gauge',
    'Whether the clock is attached to a port.',
    states.map(([port, { attached }]) => `{${port}} ${Number(attached)}`),
  );
  family(
    'ntptc_port_queue_counted',
    'gauge',
    'Whether the departure time is read after a queue.',
    states.map(([port, { queue }]) => `{${port}} ${queue ? 1 : 0}`),
  );
  family(
    'ntptc_port_warnings',
    'gauge',
    'The number of warnings that ntptc status shows for a port.',
    states.map(([port, { warnings }]) => `{${port}} ${warnings.length}`),
  );
  family(
    'ntptc_config_reload_successful',
    'gauge',
    'Whether the last reload succeeded. 1 before the first.',
    [` ${Number(reloadSuccessful)}`],
  );
  return lines.join('');
}

function labelled<T>(ports: ReadonlyMap<string, T>): [label: string, value: T][] {
  return [...ports].map(([name, value]) => [
    `port="${name.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`,
    value,
  ]);
}

function histogramSamples(port: string, { upperBoundsNs, counts, sumNs }: Histogram): string[] {
  let next = 0;
  let total = 0n;
  const countUpTo = (boundNs: number): bigint => {
    while (next < counts.length && (upperBoundsNs[next] ?? Infinity) <= boundNs) {
      total += counts[next++] ?? 0n;
    }
    return total;
  };
  return [
    ...BUCKETS.map(({ boundNs, le }) => `_bucket{${port},le="${le}"} ${countUpTo(boundNs)}`),
    `_bucket{${port},le="+Inf"} ${countUpTo(Infinity)}`,
    `_sum{${port}} ${seconds(sumNs)}`,
    `_count{${port}} ${total}`,
  ];
}

function seconds(ns: bigint): string {
  const digits = (ns < 0n ? -ns : ns).toString().padStart(10, '0');
  return `${ns < 0n ? '-' : ''}${digits.slice(0, -9)}.${digits.slice(-9)}`;
}
