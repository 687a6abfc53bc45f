import { Daemon } from '../daemon.js';
import type { Device } from '../link.js';
import type { Router } from '../topology.js';

/** Starts ntptc with both roles, which is all that stock clients and servers need. */
export async function startBothRoles(
  router: Router<Device>,
  queue?: { device: string },
): Promise<Daemon> {
  const ports = { lan0: { role: 'clients' }, wan0: { role: 'servers', queue } };
  return Daemon.start(router.ns, { ports });
}
