import { closeSync } from 'node:fs';
import { watch } from '../../../ffi/watch.js';
import { genlFamily } from './genetlink.js';
import {
  type Message,
  NETLINK_GENERIC,
  NETLINK_ROUTE,
  NLMSG_OVERRUN,
  subscribe,
  takeNotifications,
} from './netlink.js';
import { xdpAbilityOf } from './xdp.js';

const RTNLGRP = { link: 1, tc: 4, ipv4Rule: 8, ipv6Rule: 19 };

export interface EventListener {
  /** Devices, qdiscs, filters or routing rules have changed. */
  onRouteMessages(messages: readonly Message[]): void;
  /** XDP features have changed, and these ifindexes no longer transmit redirected frames. */
  onXdpFeatures(lostTransmit: number[]): void;
}

/** Waits for netlink notifications, without keeping the process alive. Returns what ends that. */
export function listenToKernel(listener: EventListener): () => void {
  const stops = [
    listen(NETLINK_ROUTE, Object.values(RTNLGRP), (it) => listener.onRouteMessages(it)),
  ];
  const eventGroup = genlFamily('netdev')?.groups.get('mgmt');
  if (eventGroup !== undefined) {
    const onFeatures = (messages: Message[]): void => {
      const lost = messages
        .filter(({ type }) => type !== NLMSG_OVERRUN)
        .map(({ payload }) => xdpAbilityOf(payload))
        .filter(({ transmits }) => !transmits);
      listener.onXdpFeatures(lost.map(({ ifindex }) => ifindex));
    };
    stops.push(listen(NETLINK_GENERIC, [eventGroup], onFeatures));
  }
  return () => stops.splice(0).forEach((stop) => stop());
}

function listen(
  protocol: number,
  groups: readonly number[],
  onMessages: (messages: Message[]) => void,
): () => void {
  const fd = subscribe(protocol, groups);
  const stop = watch(fd, () => onMessages(takeNotifications(fd)), { keepsAlive: false });
  return () => {
    stop();
    closeSync(fd);
  };
}
