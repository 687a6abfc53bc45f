import { closeSync } from 'node:fs';
import { NETLINK_GENERIC, NETLINK_ROUTE, subscribe, takeNotifications } from './netlink.js';
import { netdevFamily, xdpAbilityOf } from './xdp.js';

const RTNLGRP_LINK = 1;
const RTNLGRP_TC = 4;

/** The kernel's word of changes to devices, qdiscs, filters and XDP features. */
export class KernelEvents {
  private readonly route = subscribe(NETLINK_ROUTE, [RTNLGRP_LINK, RTNLGRP_TC]);
  private readonly netdev: number | undefined;

  constructor() {
    const { eventGroup } = netdevFamily();
    this.netdev = eventGroup === undefined ? undefined : subscribe(NETLINK_GENERIC, [eventGroup]);
  }

  /** What has happened since the last call. `refusingXdp` are the ifindexes that take no frames. */
  take(): { changed: boolean; refusingXdp: number[] } {
    const abilities =
      this.netdev === undefined ? [] : takeNotifications(this.netdev).map(xdpAbilityOf);
    return {
      changed: takeNotifications(this.route).length + abilities.length > 0,
      refusingXdp: abilities.filter(({ transmits }) => !transmits).map(({ ifindex }) => ifindex),
    };
  }

  close(): void {
    closeSync(this.route);
    if (this.netdev !== undefined) closeSync(this.netdev);
  }
}
