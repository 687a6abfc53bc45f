import type { Direction } from '../../bpf/links.js';
import { words } from '../../bpf/map.js';
import {
  askKernel,
  attribute,
  attributesOf,
  NETLINK_ROUTE,
  NLM_F_CREATE,
  textOf,
} from './netlink.js';
import {
  type Action,
  actionsOf,
  hasNoKeys,
  TCA_ACT,
  TCA_EGRESS_REDIR,
  TCA_MIRRED_PARMS,
} from './rules.js';
import { dump, PARENT, TCA, TCMSG_BYTES } from './tc.js';

const RTM_NEWTFILTER = 44;
const RTM_DELTFILTER = 45;
const RTM_GETTFILTER = 46;
const TCA_BPF = { actions: 1, fd: 6, name: 7, id: 11 };
const TC_ACT_STOLEN = 4;
const NLA_F_NESTED = 0x8000;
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
    const allProtocols = message.readUInt16LE(16) === ETH_P_ALL_BIG_ENDIAN;
    return {
      kind,
      chain: attributes.get(TCA.chain)?.readUInt32LE() ?? 0,
      preference: message.readUInt16LE(18),
      handle: message.readUInt32LE(8),
      allProtocols,
      program: kind === 'bpf' ? programOf(options) : undefined,
      matchesAll: allProtocols && hasNoKeys(kind, options),
      actions: actionsOf(kind, options),
    };
  });
}

function programOf(options: Map<number, Buffer>): Filter['program'] {
  const id = options.get(TCA_BPF.id)?.readUInt32LE();
  return id === undefined ? undefined : { id, name: textOf(options.get(TCA_BPF.name)) ?? '' };
}

type Place = Pick<Filter, 'preference' | 'handle'>;

const text = (type: number, value: string): Buffer => attribute(type, Buffer.from(`${value}\0`));
const nest = (type: number, ...parts: Buffer[]): Buffer => attribute(type | NLA_F_NESTED, ...parts);

function bpfFilter(ifindex: number, direction: Direction, { preference, handle }: Place): Buffer[] {
  const info = (preference << 16) | ETH_P_ALL_BIG_ENDIAN;
  return [words(0, ifindex, handle, PARENT[direction], info), text(TCA.kind, 'bpf')];
}

/** Sends what the program matches to another device. A filter in that place is replaced at once. */
export function putRedirect(
  ifindex: number,
  place: Place,
  { programFd, toIfindex, cookie }: { programFd: number; toIfindex: number; cookie: string },
): void {
  const parameters = words(0, 0, TC_ACT_STOLEN, 0, 0, TCA_EGRESS_REDIR, toIfindex);
  const action = nest(
    1,
    text(TCA_ACT.kind, 'mirred'),
    nest(TCA_ACT.options, attribute(TCA_MIRRED_PARMS, parameters)),
    attribute(TCA_ACT.cookie, Buffer.from(cookie, 'hex')),
  );
  const options = nest(
    TCA.options,
    attribute(TCA_BPF.fd, words(programFd)),
    text(TCA_BPF.name, 'ntptc_queue'),
    nest(TCA_BPF.actions, action),
  );
  const payload = [...bpfFilter(ifindex, 'egress', place), options];
  askKernel({ protocol: NETLINK_ROUTE, type: RTM_NEWTFILTER, flags: NLM_F_CREATE, payload });
}

/** Deletes a BPF filter. */
export function deleteFilter(ifindex: number, direction: Direction, place: Place): void {
  const payload = bpfFilter(ifindex, direction, place);
  askKernel({ protocol: NETLINK_ROUTE, type: RTM_DELTFILTER, payload });
}

/** Whether the entry can match a packet. u32 also lists its hash tables, which have no node ID. */
export function isRule(filter: Filter): boolean {
  return (filter.kind === 'u32' ? filter.handle & 0xfff : filter.handle) !== 0;
}
