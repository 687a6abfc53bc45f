import { expect } from 'vitest';
import type { Topology } from '../../../lab/index.js';
import { Hosts } from '../../network/support/exchange.js';
import { IDS, IP_VERSIONS, type RouterClock } from '../../network/support/rig.js';
import type { ROUTES } from '../../network/support/role-routes.js';
import { expectCorrected } from '../../network/support/stamps.js';
import { roundTrip, stations } from '../../network/support/station.js';

type Rig = Topology & { clock: RouterClock };

function expectCountedOnce({ clock }: Rig, ports: string[]): void {
  const counts = ports.map((port) => [`${port} corrected`, IP_VERSIONS.length]);
  expect(clock.counted()).toEqual(Object.fromEntries(counts));
}

/** A round trip over each IP version is corrected, and counted, by exactly these two ports. */
export async function expectTransit(rig: Rig, near: string, far = 'wan0'): Promise<void> {
  for (const ip of IP_VERSIONS) {
    for (const trip of await roundTrip(...stations(rig.client, rig.server, ip))) {
      expectCorrected(trip, IDS[near] + IDS[far]);
    }
  }
  expectCountedOnce(rig, [near, far]);
}

/** As `expectTransit`, for ports with the roles of a route. */
export async function expectRoute(
  rig: Rig,
  { ask, respond, check }: (typeof ROUTES)[number],
  near: string,
  far = 'wan0',
): Promise<void> {
  for (const ip of IP_VERSIONS) check(await new Hosts(rig, ip).exchange(ask(), respond));
  expectCountedOnce(rig, [near, far]);
}
