import type { Baseline, ExcessKernel, Load, RoundTrip } from '../excess/kernel.js';
import type { Struct } from './btf.js';
import { type BpfMap, words } from './map.js';
import type { BpfObject } from './object.js';

/** The maps of bpf/roles/excess.h. A server is named by its `struct server`, in hexadecimal. */
export class ExcessMaps implements ExcessKernel {
  private readonly maps: Record<'roundTrips' | 'baselines' | 'links', BpfMap>;
  private readonly structs: Record<'server' | 'roundTrip' | 'baseline' | 'link', Struct>;
  private readonly loads: ReadonlyMap<string, number>;

  constructor(object: BpfObject) {
    const { btf } = object;
    this.maps = {
      roundTrips: object.map('round_trips'),
      baselines: object.map('baselines'),
      links: object.map('link_states'),
    };
    this.structs = {
      server: btf.struct('server'),
      roundTrip: btf.struct('round_trip'),
      baseline: btf.struct('baseline'),
      link: btf.struct('link_state'),
    };
    this.loads = btf.enum('link_load', 'LOAD_');
  }

  *takeRoundTrips(): Iterable<RoundTrip> {
    const { roundTrip, server } = this.structs;
    for (const sample of this.maps.roundTrips.drain()) {
      const key = roundTrip.bytesOf(sample, 'server');
      yield {
        server: key.toString('hex'),
        ifindex: server.numberOf(key, 'ifindex'),
        ns: roundTrip.numberOf(sample, 'ns'),
        wasEstimated: roundTrip.numberOf(sample, 'was_estimated') !== 0,
      };
    }
  }

  setBaseline(server: string, baseline: Baseline | undefined): void {
    const key = Buffer.from(server, 'hex');
    if (!baseline) return this.maps.baselines.delete(key);
    const value = {
      server: key,
      ns: Math.round(baseline.ns),
      noise_ns: Math.round(baseline.noiseNs),
    };
    this.maps.baselines.set(key, this.structs.baseline.encode(value));
  }

  setLoad(ifindex: number, load: Load, validUntilNs: number): void {
    const value = {
      ifindex,
      load: this.loads.get(load) ?? 0,
      valid_until_ns: Math.round(validUntilNs),
    };
    this.maps.links.set(words(ifindex), this.structs.link.encode(value));
  }

  forgetLoad(ifindex: number): void {
    this.maps.links.delete(words(ifindex));
  }

  clear(): void {
    this.maps.links.retain([]);
    this.maps.baselines.retain([]);
    Array.from(this.maps.roundTrips.drain());
  }
}
