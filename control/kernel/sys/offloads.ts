import { words } from '../../bpf/map.js';
import { GENL_HEADER_BYTES, genlFamily } from './genetlink.js';
import {
  askKernel,
  attribute,
  attributeList,
  attributesOf,
  NETLINK_GENERIC,
  NetlinkError,
  textOf,
} from './netlink.js';

/** The command, and the family's version in the next octet. */
const FEATURES_GET = 11 | (1 << 8);
const FEATURES = { nestedHeader: 1 | 0x8000, active: 4 };
const HEADER_DEV_INDEX = 1;
const BITSET_BITS = 3;
const BIT_NAME = 2;

/** The kernel's names of the features that are on, such as `rx-gro`. Undefined if it does not tell. */
export function activeOffloads(ifindex: number): string[] | undefined {
  const family = genlFamily('ethtool');
  if (!family) return undefined;
  const header = attribute(FEATURES.nestedHeader, attribute(HEADER_DEV_INDEX, words(ifindex)));
  try {
    const payload = [words(FEATURES_GET), header];
    const [reply] = askKernel({ protocol: NETLINK_GENERIC, type: family.type, payload });
    const active = attributesOf(reply?.subarray(GENL_HEADER_BYTES)).get(FEATURES.active);
    return attributeList(attributesOf(active).get(BITSET_BITS)).map(
      ([, bit]) => textOf(attributesOf(bit).get(BIT_NAME)) ?? '',
    );
  } catch (error) {
    if (error instanceof NetlinkError) return undefined;
    throw error;
  }
}
