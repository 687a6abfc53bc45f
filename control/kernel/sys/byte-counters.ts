import { failedWith } from '../../../ffi/libc.js';
import { words } from '../../bpf/map.js';
import { askKernel, attributesOf, NETLINK_ROUTE } from './netlink.js';

const RTM_GETSTATS = 94;
const IF_STATS_MSG_BYTES = 12;
const IFLA_STATS_LINK_64 = 1;
/** Places in `struct rtnl_link_stats64`. */
const STATS = { rxPackets: 0, txPackets: 8, rxBytes: 16, txBytes: 24 };

export interface Traffic {
  readonly bytes: number;
  readonly packets: number;
}

/** What a device has sent and received. Undefined if it has gone. */
export function readByteCounters(
  ifindex: number,
): Record<'sent' | 'received', Traffic> | undefined {
  try {
    const payload = [words(0, ifindex, 1 << (IFLA_STATS_LINK_64 - 1))];
    const [reply] = askKernel({ protocol: NETLINK_ROUTE, type: RTM_GETSTATS, payload });
    const stats = attributesOf(reply?.subarray(IF_STATS_MSG_BYTES)).get(IFLA_STATS_LINK_64);
    if (!stats) return undefined;
    const at = (offset: number): number => Number(stats.readBigUInt64LE(offset));
    return {
      sent: { bytes: at(STATS.txBytes), packets: at(STATS.txPackets) },
      received: { bytes: at(STATS.rxBytes), packets: at(STATS.rxPackets) },
    };
  } catch (error) {
    if (failedWith(error, 'ENODEV')) return undefined;
    throw error;
  }
}
