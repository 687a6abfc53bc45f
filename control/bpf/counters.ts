import { createHash } from 'node:crypto';
import type { Histogram, PortStats } from '../clock.js';
import type { Btf, Struct } from './btf.js';
import type { BpfMap } from './map.js';

const COUNTER_SIZE = 8;

/** Counters are filed under the port's name, so they carry on when its interface is re-created. */
export function statsKey(portName: string): Buffer {
  return createHash('sha256').update(portName).digest().subarray(0, 8);
}

function labels(btf: Btf, name: string): string[] {
  return [...btf.enum(name, `${name}_`).keys()].filter((label) => label !== 'count');
}

function upperBoundsNs(btf: Btf): number[] {
  const shape = btf.enum('histogram_shape', 'HISTOGRAM_');
  const steps = 2 ** (shape.get('step_shift') ?? 0);
  return Array.from({ length: (shape.get('buckets') ?? 0) - 1 }, (_, bucket) => {
    const doubling = 2 ** ((shape.get('min_shift') ?? 0) + Math.floor(bucket / steps));
    return doubling * (1 + (bucket % steps) / steps);
  });
}

/** The `stats` map, decoded by the object's own description of it. */
export class Counters {
  private readonly layout: Struct;
  private readonly histogramLayout: Struct;
  private readonly series: readonly { protocol: string; result: string }[];
  private readonly upperBoundsNs: readonly number[];

  constructor(
    private readonly map: BpfMap,
    btf: Btf,
  ) {
    this.layout = btf.struct('port_stats');
    this.histogramLayout = btf.struct('histogram');
    this.upperBoundsNs = upperBoundsNs(btf);
    const results = labels(btf, 'result');
    this.series = labels(btf, 'protocol').flatMap((protocol) =>
      results.map((result) => ({ protocol, result })),
    );
  }

  /** Keeps the counters of these ports, starting those that are new at zero, and of no others. */
  keep(portNames: readonly string[]): void {
    const keys = portNames.map(statsKey);
    this.map.retain(keys);
    const zeros = Buffer.alloc(this.map.valueSize);
    const present = new Set(this.map.keys().map((key) => key.toString('hex')));
    for (const key of keys) if (!present.has(key.toString('hex'))) this.map.set(key, zeros);
  }

  read(portName: string): PortStats {
    const totals =
      this.map.sum(statsKey(portName)) ?? new BigUint64Array(this.layout.size / COUNTER_SIZE);
    const packets = slice(totals, this.layout, 'packets');
    return {
      packets: this.series.map(({ protocol, result }, index) => ({
        protocol,
        result,
        count: packets[index] ?? 0n,
      })),
      residence: this.histogram(slice(totals, this.layout, 'residence')),
    };
  }

  private histogram(totals: BigUint64Array): Histogram {
    return {
      upperBoundsNs: this.upperBoundsNs,
      counts: [...slice(totals, this.histogramLayout, 'buckets')],
      sumNs: slice(totals, this.histogramLayout, 'sum_ns')[0] ?? 0n,
    };
  }
}

function slice(totals: BigUint64Array, layout: Struct, member: string): BigUint64Array {
  const { offset, size } = layout.member(member);
  return totals.subarray(offset / COUNTER_SIZE, (offset + size) / COUNTER_SIZE);
}
