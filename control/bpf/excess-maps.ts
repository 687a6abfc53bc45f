import type { Baseline, ClockReading, ExcessKernel, RoundTrip } from '../excess/kernel.js';
import type { Struct } from './btf.js';
import { type BpfMap, words } from './map.js';
import type { BpfObject } from './object.js';

const MAX_INT32 = 2 ** 31 - 1;

const int32 = (value: number): number =>
  Math.max(Math.min(Math.round(value), MAX_INT32), -MAX_INT32);
/** The data path has rates in units of 2^-32. */
const fixedPoint = (rate: number): number => int32(rate * 2 ** 32);

/** The maps of bpf/roles/excess.h. A server is named by its `struct server`, in hexadecimal. */
export class ExcessMaps implements ExcessKernel {
  private readonly maps: Record<'roundTrips' | 'baselines' | 'rawClock', BpfMap>;
  private readonly structs: Record<'server' | 'roundTrip' | 'baseline' | 'rawClock', Struct>;
  private readonly kinds: readonly string[];
  private readonly asymmetries: ReadonlyMap<string, number>;

  constructor(object: BpfObject) {
    const { btf } = object;
    this.maps = {
      roundTrips: object.map('round_trips'),
      baselines: object.map('baselines'),
      rawClock: object.map('raw_clock'),
    };
    this.structs = {
      server: btf.struct('server'),
      roundTrip: btf.struct('round_trip'),
      baseline: btf.struct('baseline'),
      rawClock: btf.struct('raw_clock'),
    };
    this.kinds = [...btf.enum('client_kind', 'KIND_').keys()];
    this.asymmetries = btf.enum('asymmetry', 'ASYMMETRY_');
  }

  *takeRoundTrips(): Iterable<RoundTrip> {
    const { roundTrip, server } = this.structs;
    for (const sample of this.maps.roundTrips.drain()) {
      const key = roundTrip.bytesOf(sample, 'server');
      const number = (name: string): number => roundTrip.numberOf(sample, name);
      yield {
        server: key.toString('hex'),
        ifindex: server.numberOf(key, 'ifindex'),
        ns: number('ns'),
        atNs: number('at_ns'),
        offsetNs: roundTrip.bytesOf(sample, 'offset_ns').readBigInt64LE(),
        kind: number('is_local') ? 'local' : (this.kinds[number('kind')] ?? ''),
        isInterleaved: number('is_interleaved') !== 0,
        hasAsymmetry: number('asymmetry') !== this.asymmetries.get('unknown'),
        wasEstimated: number('asymmetry') === this.asymmetries.get('taken_out'),
      };
    }
  }

  setBaseline(server: string, baseline: Baseline | undefined): void {
    const key = Buffer.from(server, 'hex');
    if (!baseline) return this.maps.baselines.delete(key);
    const value = {
      server: key,
      at_ns: Math.round(baseline.atNs),
      offset_ns: baseline.offsetNs,
      drift: fixedPoint(baseline.drift),
      uncertainty_ns: int32(baseline.uncertaintyNs),
      uncertainty_growth: fixedPoint(baseline.uncertaintyGrowth),
      ns: int32(baseline.ns),
      noise_ns: int32(baseline.noiseNs),
      least_excess_ns: int32(baseline.leastExcessNs),
    };
    this.maps.baselines.set(key, this.structs.baseline.encode(value));
  }

  setRawClock({ atNs, leadNs }: ClockReading, rate: number, validUntilNs: number): void {
    const value = {
      at_ns: Math.round(atNs),
      valid_until_ns: Math.round(validUntilNs),
      lead_ns: Math.round(leadNs),
      rate: fixedPoint(rate),
    };
    this.maps.rawClock.set(words(0), this.structs.rawClock.encode(value));
  }

  clear(): void {
    this.maps.baselines.retain([]);
    Array.from(this.maps.roundTrips.drain());
  }
}
