// What a classic filter matches and what it then does, read from the options of its kind.
import { attributesOf, textOf } from './netlink.js';

const TCA_ACT = { kind: 1, options: 2, cookie: 6 };
const TCA_MIRRED_PARMS = 2;
const TCA_EGRESS_REDIR = 1;
/** By the kind of filter, the attribute that holds its actions. */
const ACTIONS: Partial<Record<string, number>> = {
  basic: 3,
  bpf: 1,
  cgroup: 1,
  flow: 9,
  flower: 3,
  fw: 4,
  matchall: 2,
  route: 6,
  u32: 7,
};
/** Places in `struct tc_mirred`. */
const MIRRED = { verdict: 8, kind: 20, ifindex: 24, end: 28 };
const TC_ACT_UNSPEC = -1;
const TCA_U32 = { link: 3, selector: 5, indev: 8, mark: 10 };
/** `struct tc_u32_sel` is followed by its keys, each of which starts with its mask. */
const U32_SELECTOR_BYTES = 16;
const U32_KEY_BYTES = 16;
const TCA_BASIC_EMATCHES = 2;
/** The class, the actions, the flags and the offload count. All others are keys. */
const FLOWER_NON_KEYS = [1, 3, 22, 86];

export interface Action {
  readonly kind: string;
  readonly cookie: string | undefined;
  readonly mirred?: {
    /** 0 if the target has gone. */
    readonly ifindex: number;
    /** It redirects to the target's egress, and no later filter sees the packet. */
    readonly takesPacket: boolean;
  };
}

export function actionsOf(kind: string, options: Map<number, Buffer>): Action[] {
  return [...attributesOf(options.get(ACTIONS[kind] ?? -1)).values()].map((nested) => {
    const action = attributesOf(nested);
    const kind = textOf(action.get(TCA_ACT.kind)) ?? '';
    const cookie = action.get(TCA_ACT.cookie)?.toString('hex');
    const parameters =
      kind === 'mirred' && attributesOf(action.get(TCA_ACT.options)).get(TCA_MIRRED_PARMS);
    if (!parameters || parameters.length < MIRRED.end) return { kind, cookie };
    const takesPacket =
      parameters.readInt32LE(MIRRED.kind) === TCA_EGRESS_REDIR &&
      parameters.readInt32LE(MIRRED.verdict) !== TC_ACT_UNSPEC;
    return {
      kind,
      cookie,
      mirred: { ifindex: parameters.readUInt32LE(MIRRED.ifindex), takesPacket },
    };
  });
}

/** Whether the rule matches every packet of its protocol. False where that cannot be told. */
export function hasNoKeys(kind: string, options: Map<number, Buffer>): boolean {
  if (kind === 'matchall') return true;
  if (kind === 'basic') return !options.has(TCA_BASIC_EMATCHES);
  if (kind === 'flower') return [...options.keys()].every((type) => FLOWER_NON_KEYS.includes(type));
  const selector = kind === 'u32' && options.get(TCA_U32.selector);
  if (!selector || [TCA_U32.link, TCA_U32.indev, TCA_U32.mark].some((it) => options.has(it)))
    return false;
  for (let at = U32_SELECTOR_BYTES; at < selector.length; at += U32_KEY_BYTES) {
    if (at + U32_KEY_BYTES > selector.length || selector.readUInt32LE(at) !== 0) return false;
  }
  return true;
}
