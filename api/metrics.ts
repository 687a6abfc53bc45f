import type {
  Client,
  Clock,
  Histogram,
  PacketCount,
  PortState,
  PortStats,
} from '../control/clock.js';
import { eventsOf } from './stats.js';
import { type ClientCounts, RECENT_MS, countClients } from './verdict.js';

export const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** One bucket a doubling, from 128 ns to 1.07 s. Each is also a bound of the kernel's buckets. */
const BUCKETS = [...Array.from({ length: 24 }, (_, index) => 2 ** (7 + index)), Infinity].map(
  (boundNs) => ({
    boundNs,
    labelEnd: `,le="${boundNs === Infinity ? '+Inf' : seconds(BigInt(boundNs))}"} `,
  }),
);

type Head = readonly [name: string, type: string, help: string];
type Family<Item> = readonly [head: Head, samples: (labels: string, item: Item) => string[]];

const OF_STATS: readonly Family<PortStats>[] = [
  [
    ['ntptc_packets_total', 'counter', 'Timing packets that left by a port, by result.'],
    (port, { packets }) =>
      packets
        .filter(isShown)
        .map(
          ({ protocol, result, count }) =>
            `{${port},protocol="${protocol}",result="${result}"} ${count}`,
        ),
  ],
  [
    ['ntptc_tracked_total', 'counter', 'Timing packets that were expected at the driver.'],
    (port, { events }) => [`{${port}} ${events.tracked ?? 0}`],
  ],
  [
    ['ntptc_residence_seconds', 'histogram', 'Time in this router of the packets corrected.'],
    (port, { residence }) => histogramSamples(port, residence),
  ],
  [
    ['ntptc_uncounted_seconds', 'histogram', 'Time from a correction to the driver.'],
    (port, { uncounted }) => histogramSamples(port, uncounted),
  ],
  [
    [
      'ntptc_imbalance_seconds',
      'histogram',
      "Gap between a response's residence and its request's.",
    ],
    (port, { imbalance }) => histogramSamples(port, imbalance),
  ],
  [
    [
      'ntptc_excess_seconds',
      'histogram',
      "Round trip beyond the port, less the server's shortest.",
    ],
    (port, { excess }) => histogramSamples(port, excess),
  ],
  [
    ['ntptc_estimates_total', 'counter', "Plain clients' responses, by what the estimate did."],
    (port, stats) =>
      Object.entries(eventsOf(stats, 'estimate_')).map(
        ([outcome, count]) => `{${port},outcome="${outcome}"} ${count}`,
      ),
  ],
  [
    ['ntptc_without_role_total', 'counter', 'NTP packets that a missing role left uncorrected.'],
    (port, stats) => [
      `{${port}} ${Object.values(eventsOf(stats, 'without_role_')).reduce((a, b) => a + b, 0n)}`,
    ],
  ],
];

const OF_STATE: readonly Family<PortState>[] = [
  [
    ['ntptc_port_attached', 'gauge', 'Whether the clock is attached to a port.'],
    (port, { attached }) => [`{${port}} ${Number(attached)}`],
  ],
  [
    ['ntptc_port_queue_counted', 'gauge', 'Whether the departure time is read after a queue.'],
    (port, { queue }) => [`{${port}} ${Number(queue !== undefined)}`],
  ],
  [
    ['ntptc_port_queue_beyond', 'gauge', 'Whether timing packets often wait beyond a port.'],
    (port, { queuesBeyond = false }) => [`{${port}} ${Number(queuesBeyond)}`],
  ],
  [
    ['ntptc_shaper_rate_bytes_per_second', 'gauge', 'The rate of a shaper that is in force.'],
    (port, { shapers = [] }) =>
      shapers.map((it) => `{${port},direction="${it.direction}"} ${it.bitsPerSecond / 8}`),
  ],
  [
    [
      'ntptc_shaper_used_ratio',
      'gauge',
      "How much of a shaper's rate was used in the last seconds.",
    ],
    (port, { shapers = [] }) =>
      shapers.map(
        (it) =>
          `{${port},direction="${it.direction}"} ${(it.usedBitsPerSecond ?? 0) / it.bitsPerSecond}`,
      ),
  ],
  [
    ['ntptc_port_warnings', 'gauge', 'How many warnings ntptc status shows for a port.'],
    (port, { warnings }) => [`{${port}} ${warnings.length}`],
  ],
  [
    ['ntptc_warning', 'gauge', 'Is 1 for each kind of warning that a port has.'],
    (port, { warningDetails }) =>
      [...new Set(warningDetails.map(({ code }) => code))].map((it) => `{${port},code="${it}"} 1`),
  ],
  [
    ['ntptc_unseen_total', 'counter', 'Timing packets that were expected at the driver in vain.'],
    (port, { unseen = 0 }) => [`{${port}} ${unseen}`],
  ],
  [
    ['ntptc_port_repairs_total', 'counter', 'How often the daemon has repaired a port.'],
    (port, { repairs }) => [`{${port}} ${repairs}`],
  ],
];

const OF_RELOAD: Family<boolean> = [
  ['ntptc_config_reload_successful', 'gauge', 'Whether the last reload, if any, succeeded.'],
  (_, successful) => [` ${Number(successful)}`],
];

const OF_CLIENTS: Family<ClientCounts> = [
  ['ntptc_clients', 'gauge', 'Client addresses seen in the last hour, by whether they gain.'],
  (_, counts) => Object.entries(counts).map(([state, count]) => `{state="${state}"} ${count}`),
];

const OF_ERRORS: Family<readonly Client[]> = [
  [
    'ntptc_client_error_seconds',
    'gauge',
    "The largest error in the last exchanges of a kind's clients: what is left, and under observe what would be taken out.",
  ],
  (_, clients) => {
    const largestNs = new Map<string, number>();
    for (const { kind, leftNs, removableNs } of clients) {
      for (const [part, ns] of Object.entries({ left: leftNs, removable: removableNs })) {
        const labels = `{kind="${kind}",part="${part}"}`;
        if (typeof ns === 'number')
          largestNs.set(labels, Math.max(largestNs.get(labels) ?? 0, Math.abs(ns)));
      }
    }
    return [...largestNs].map(([labels, ns]) => `${labels} ${ns / 1e9}`);
  },
];

export function renderMetrics(clock: Clock, reloadSuccessful = true): Buffer {
  const clients = clock.clients();
  const recent = clients.filter(({ lastSeenMs }) => Date.now() - lastSeenMs <= RECENT_MS);
  return Buffer.concat([
    ...render(OF_STATS, clock.eachStats()),
    ...render(OF_STATE, clock.ports()),
    ...render([OF_CLIENTS], [['', countClients(clients)]]),
    ...render([OF_ERRORS], [['', recent]]),
    ...render([OF_RELOAD], [['', reloadSuccessful]]),
  ]);
}

/**
 * Each port is read and turned into buffers before the next. Keeping the counters or samples of all
 * alive would cost more in garbage collection than all the rest.
 */
function render<Item>(
  families: readonly Family<Item>[],
  ports: Iterable<[string, Item]>,
): Buffer[] {
  const sections = families.map(([[name, type, help], samples]) => ({
    name,
    samples,
    parts: [Buffer.from(`# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`)],
  }));
  for (const [port, item] of ports) {
    const label = `port="${port.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
    for (const { name, samples, parts } of sections) {
      const lines = samples(label, item);
      if (lines.length > 0) parts.push(Buffer.from(`${name}${lines.join(`\n${name}`)}\n`));
    }
  }
  return sections.flatMap(({ parts }) => parts);
}

/** A series that starts above zero hides its first rise from rate(), so the usual ones start early. */
function isShown({ protocol, result, count }: PacketCount): boolean {
  return count > 0n || protocol === 'ntpv4' || result === 'corrected';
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
