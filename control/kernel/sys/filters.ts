import type { Direction } from '../../bpf/links.js';
import { words } from '../../bpf/map.js';
import { askKernel, attribute, attributesOf, NETLINK_ROUTE, numberOf, textOf } from './netlink.js';
import { type Action, actionsOf, hasNoKeys } from './rules.js';
import { dump, PARENT, TCA, TCMSG_BYTES } from './tc.js';

const RTM_DELTFILTER = 45;
const RTM_GETTFILTER = 46;
const TCA_BPF = { name: 7, id: 11 };
const ETH_P_ALL_BIG_ENDIAN = 0x0300;

export interface Filter {
  readonly kind: string;
  readonly chain: number;
  readonly preference: number;
  /** 0 for the entry that stands for the preference as a whole. */
  readonly handle: number;
  readonly allProtocols: boolean;
  readonly program?: { readonly id: number; readonly name: string };
  readonly matchesAll: boolean;
  readonly actions: readonly Action[];
}

/** The filters on one side of a device or on its root qdisc, each chain's in running order. */
export function readFilters(ifindex: number, place: Direction | 'root'): Filter[] {
  // Here a parent of 0 stands for the root qdisc.
  return dump(RTM_GETTFILTER, ifindex, place === 'root' ? 0 : PARENT[place]).map((message) => {
    const attributes = attributesOf(message.subarray(TCMSG_BYTES));
    const kind = textOf(attributes.get(TCA.kind)) ?? '';
    const options = attributesOf(attributes.get(TCA.options));
    const allProtocols = numberOf(message, 16, 2) === ETH_P_ALL_BIG_ENDIAN;
    return {
      kind,
      chain: numberOf(attributes.get(TCA.chain)),
      preference: numberOf(message, 18, 2),
      handle: numberOf(message, 8),
      allProtocols,
      program: kind === 'bpf' ? programOf(options) : undefined,
      matchesAll: allProtocols && hasNoKeys(kind, options),
      actions: actionsOf(kind, options),
    };
  });
}

function programOf(options: Map<number, Buffer>): Filter['program'] {
  const id = numberOf(options.get(TCA_BPF.id));
  return id === 0 ? undefined : { id, name: textOf(options.get(TCA_BPF.name)) ?? '' };
}

type Place = Pick<Filter, 'preference' | 'handle'>;

/** Deletes a BPF filter. */
export function deleteFilter(ifindex: number, direction: Direction, place: Place): void {
  const info = (place.preference << 16) | ETH_P_ALL_BIG_ENDIAN;
  const payload = [
    words(0, ifindex, place.handle, PARENT[direction], info),
    attribute(TCA.kind, Buffer.from('bpf\0')),
  ];
  askKernel({ protocol: NETLINK_ROUTE, type: RTM_DELTFILTER, payload });
}

/** Whether the entry can match a packet. u32 also lists its hash tables, which have no node ID. */
export function isRule(filter: Filter): boolean {
  return (filter.kind === 'u32' ? filter.handle & 0xfff : filter.handle) !== 0;
}
