import { closeSync } from 'node:fs';
import { watch } from '../../../ffi/watch.js';
import { NETLINK_GENERIC, NETLINK_ROUTE, subscribe, takeNotifications } from './netlink.js';
import { netdevFamily, xdpAbilityOf } from './xdp.js';

const RTNLGRP_LINK = 1;
const RTNLGRP_TC = 4;

export interface EventListener {
  /** A device, qdisc, filter or XDP feature has changed. */
  onChange(): void;
  /** These ifindexes no longer transmit redirected XDP frames. */
  onXdpTransmitLost(ifindexes: number[]): void;
}

/** Waits for netlink notifications, without keeping the process alive. Returns what ends that. */
export function listenToKernel(listener: EventListener): () => void {
  const stops = [listen(NETLINK_ROUTE, [RTNLGRP_LINK, RTNLGRP_TC], () => listener.onChange())];
  const { eventGroup } = netdevFamily();
  if (eventGroup !== undefined) {
    const onFeatures = (messages: Buffer[]): void => {
      const lost = messages.map(xdpAbilityOf).filter(({ transmits }) => !transmits);
      listener.onXdpTransmitLost(lost.map(({ ifindex }) => ifindex));
      listener.onChange();
    };
    stops.push(listen(NETLINK_GENERIC, [eventGroup], onFeatures));
  }
  return () => stops.splice(0).forEach((stop) => stop());
}

function listen(
  protocol: number,
  groups: readonly number[],
  onMessages: (messages: Buffer[]) => void,
): () => void {
  const fd = subscribe(protocol, groups);
  const stop = watch(fd, () => onMessages(takeNotifications(fd)), { keepsAlive: false });
  return () => {
    stop();
    closeSync(fd);
  };
}
