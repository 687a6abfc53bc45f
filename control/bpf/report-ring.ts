import ipaddr from 'ipaddr.js';
import type { Struct } from './btf.js';
import type { BpfMap } from './map.js';
import type { BpfObject } from './object.js';

/** What became of one exchange. The errors are those of the client's offset. */
export interface Report {
  /** In the time of `Date.now()`. */
  readonly atMs: number;
  /** Absent while `clientTable` is off. */
  readonly hosts?: { readonly client: string; readonly server: string };
  readonly kind: string;
  /** The response's result, or one of `REMARKS` in its place. */
  readonly result: string;
  /** Absent if ntptc did not time both packets. */
  readonly errors?: { readonly removedNs: number; readonly leftNs: number };
  /** Under `observe`: how much of what is left would be taken out. */
  readonly removableNs?: number;
}

/** Flags of `struct report`. The first that is set is shown in place of the response's result. */
const REMARKS = [
  { member: 'is_local', result: 'local' },
  { member: 'lacks_role', result: 'no_role' },
  { member: 'mixes_exchanges', result: 'held_inexact' },
] as const;

/** Reads what bpf/roles/report.h has written. */
export class ReportRing {
  private readonly map: BpfMap;
  private readonly struct: Struct;
  private readonly kinds: readonly string[];
  private readonly results: readonly string[];

  constructor(object: BpfObject) {
    this.map = object.map('reports');
    this.struct = object.btf.struct('report');
    this.kinds = [...object.btf.enum('client_kind', 'KIND_').keys()];
    this.results = [...object.btf.enum('result', 'RESULT_').keys()];
  }

  *take(): Iterable<Report> {
    const bootMs = Date.now() - Number(process.hrtime.bigint()) / 1e6;
    for (const bytes of this.map.drain()) yield this.decode(bytes, bootMs);
  }

  private decode(bytes: Buffer, bootMs: number): Report {
    const number = (name: string): number => this.struct.numberOf(bytes, name);
    const signed = (name: string): number =>
      Number(this.struct.bytesOf(bytes, name).readBigInt64LE());
    const octets = (name: string): number[] => [
      ...this.struct.bytesOf(bytes, name).subarray(0, number('ipv6') ? 16 : 4),
    ];
    const address = (name: string): string => ipaddr.fromByteArray(octets(name)).toString();
    const remark = REMARKS.find(({ member }) => number(member));
    const isObserved = this.results[number('result')] === 'observed';
    return {
      atMs: bootMs + number('at_ns') / 1e6,
      kind: this.kinds[number('kind')] ?? '',
      result: remark?.result ?? this.results[number('result')] ?? '',
      ...(octets('client').some(Boolean) && {
        hosts: { client: address('client'), server: address('server') },
      }),
      ...(number('is_timed') && {
        errors: { removedNs: isObserved ? 0 : signed('removed_ns'), leftNs: signed('left_ns') },
        ...(isObserved && { removableNs: signed('removed_ns') }),
      }),
    };
  }
}
