import { failedWith } from '../../../ffi/libc.js';
import { words } from '../../bpf/map.js';
import {
  askKernel,
  attribute,
  attributesOf,
  NETLINK_GENERIC,
  numberOf,
  textOf,
} from './netlink.js';

export const GENL_HEADER_BYTES = 4;
const GENL_ID_CTRL = 16;
const CTRL = { getFamily: 3, familyId: 1, familyName: 2, groups: 7, groupName: 1, groupId: 2 };

export interface Family {
  readonly type: number;
  /** The multicast groups, by name. */
  readonly groups: ReadonlyMap<string | undefined, number | undefined>;
}

/** Undefined if the kernel has no such family of generic netlink. */
export function genlFamily(name: string): Family | undefined {
  try {
    const payload = [words(CTRL.getFamily), attribute(CTRL.familyName, Buffer.from(`${name}\0`))];
    const [reply] = askKernel({ protocol: NETLINK_GENERIC, type: GENL_ID_CTRL, payload });
    const family = attributesOf(reply?.subarray(GENL_HEADER_BYTES));
    const groups = [...attributesOf(family.get(CTRL.groups)).values()]
      .map((it) => attributesOf(it))
      .map((it) => [textOf(it.get(CTRL.groupName)), numberOf(it.get(CTRL.groupId))] as const);
    return { type: numberOf(family.get(CTRL.familyId), 0, 2), groups: new Map(groups) };
  } catch (error) {
    if (failedWith(error, 'ENOENT')) return undefined;
    throw error;
  }
}
