import { Daemon } from '../ntptc/daemon.js';
import type { Device } from '../network/link.js';
import { SHAPER_BITS_PER_SECOND } from '../network/operator-shaper.js';
import type { Router } from '../network/topology.js';

/** The `queue` that has ntptc itself shape the way to the modem. */
export const UPLINK_QUEUE = { rate: `${SHAPER_BITS_PER_SECOND.up / 1e6}mbit` };

/** The same for both directions. */
export const LINE_QUEUE = {
  ...UPLINK_QUEUE,
  ingressRate: `${SHAPER_BITS_PER_SECOND.down / 1e6}mbit`,
};

/** Starts ntptc with both roles, which is all that stock clients and servers need. */
export async function startBothRoles(
  router: Router<Device>,
  queue?: { device: string } | { rate?: string; ingressRate?: string },
  estimate?: boolean,
): Promise<Daemon> {
  const ports = { lan0: { role: 'clients' }, wan0: { role: 'servers', queue, estimate } };
  return Daemon.start(router.ns, { ports });
}
