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
import { dump, PARENT, TCA, TCMSG_BYTES } from './tc.js';

const RTM_NEWTFILTER = 44;
const RTM_DELTFILTER = 45;
const RTM_GETTFILTER = 46;
const TCA_BPF = { actions: 1, fd: 6, name: 7, id: 11 };
const TCA_ACT = { kind: 1, options: 2, cookie: 6 };
const TCA_MIRRED_PARMS = 2;
const TCA_EGRESS_REDIR = 1;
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
  /** A first action of mirred. `ifindex` is 0 if the target has gone. */
  readonly mirred?: { readonly ifindex: number; readonly cookie: string | undefined };
}

/** The filters on one side of a device, each chain's in the order in which they run. */
export function readFilters(ifindex: number, direction: Direction): Filter[] {
  return dump(RTM_GETTFILTER, ifindex, PARENT[direction]).map((message) => {
    const attributes = attributesOf(message.subarray(TCMSG_BYTES));
    const kind = textOf(attributes.get(TCA.kind)) ?? '';
    const options = attributesOf(attributes.get(TCA.options));
    return {
      kind,
      chain: attributes.get(TCA.chain)?.readUInt32LE() ?? 0,
      preference: message.readUInt16LE(18),
      handle: message.readUInt32LE(8),
      allProtocols: message.readUInt16LE(16) === ETH_P_ALL_BIG_ENDIAN,
      program: kind === 'bpf' ? programOf(options) : undefined,
      mirred: kind === 'bpf' ? mirredOf(options) : undefined,
    };
  });
}

function programOf(options: Map<number, Buffer>): Filter['program'] {
  const id = options.get(TCA_BPF.id)?.readUInt32LE();
  return id === undefined ? undefined : { id, name: textOf(options.get(TCA_BPF.name)) ?? '' };
}

function mirredOf(options: Map<number, Buffer>): Filter['mirred'] {
  const action = attributesOf(attributesOf(options.get(TCA_BPF.actions)).get(1));
  if (textOf(action.get(TCA_ACT.kind)) !== 'mirred') return undefined;
  const parameters = attributesOf(action.get(TCA_ACT.options)).get(TCA_MIRRED_PARMS);
  return {
    ifindex: parameters?.readUInt32LE(24) ?? 0,
    cookie: action.get(TCA_ACT.cookie)?.toString('hex'),
  };
}

type Place = Pick<Filter, 'preference' | 'handle'>;

const text = (type: number, value: string): Buffer => attribute(type, Buffer.from(`${value}\0`));
const nest = (type: number, ...parts: Buffer[]): Buffer => attribute(type | NLA_F_NESTED, ...parts);

function egressFilter(ifindex: number, { preference, handle }: Place): Buffer[] {
  const info = (preference << 16) | ETH_P_ALL_BIG_ENDIAN;
  return [words(0, ifindex, handle, PARENT.egress, info), text(TCA.kind, 'bpf')];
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
  const payload = [...egressFilter(ifindex, place), options];
  askKernel({ protocol: NETLINK_ROUTE, type: RTM_NEWTFILTER, flags: NLM_F_CREATE, payload });
}

export function deleteRedirect(ifindex: number, place: Place): void {
  const payload = egressFilter(ifindex, place);
  askKernel({ protocol: NETLINK_ROUTE, type: RTM_DELTFILTER, payload });
}

/** Whether the entry can match a packet. u32 also lists its hash tables, which have no node ID. */
export function isRule(filter: Filter): boolean {
  return (filter.kind === 'u32' ? filter.handle & 0xfff : filter.handle) !== 0;
}
