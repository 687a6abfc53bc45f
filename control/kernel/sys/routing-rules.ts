import { words } from '../../bpf/map.js';
import { askKernel, attributesOf, NETLINK_ROUTE } from './netlink.js';

const RTM_GETRULE = 34;
const RULE_HEADER_BYTES = 12;
const FRA_FWMARK = 10;
const FRA_FWMASK = 16;

/** Whether a rule of any address family chooses a route by the firewall's mark. */
export function routesByMark(): boolean {
  const payload = [words(0, 0, 0)];
  return askKernel({ protocol: NETLINK_ROUTE, type: RTM_GETRULE, dump: true, payload })
    .map((rule) => attributesOf(rule.subarray(RULE_HEADER_BYTES)))
    .some((attributes) => attributes.has(FRA_FWMARK) || attributes.has(FRA_FWMASK));
}
