import { describe, expect, it } from 'vitest';
import { bridged, natted, routed } from '../../lab/index.js';
import {
  BOTH_CORRECTED,
  BOTH_ROLES,
  expectStockExchange,
  Hosts,
  ROLE_MODES,
  withSettings,
} from './support/exchange.js';
import { slowQueue } from './support/queue.js';
import { IP_VERSIONS, likeWires, useRig } from './support/rig.js';
import { EVERY_SERVER, ROUTES } from './support/role-routes.js';

describe.each([
  { kind: 'router', build: routed },
  { kind: 'bridge', build: bridged },
  { kind: 'NAT', build: natted },
])('roles on a $kind', ({ build }) => {
  const rig = useRig((lab) => {
    const topology = likeWires(build(lab));
    const { lan, wan } = topology.router;
    return {
      ...topology,
      queues: { lan0: { queue: slowQueue(lan) }, wan0: { queue: slowQueue(wan) } },
    };
  });

  describe.each(ROLE_MODES)('in mode %s', (mode) => {
    it.each(ROUTES)('correct $name', async ({ roles, ask, respond, check }) => {
      await rig.clock.configure(withSettings(roles, { mode }), EVERY_SERVER);

      for (const ip of IP_VERSIONS) check(await new Hosts(rig, ip).exchange(ask(), respond));

      expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 2, 'lan0 corrected': 2 });
    });

    it('move only the timestamp of the leg that waited in a queue', async () => {
      await rig.clock.configure(withSettings(BOTH_ROLES, { mode }, rig.queues));

      for (const ip of IP_VERSIONS) {
        const hosts = new Hosts(rig, ip);
        expectStockExchange(await hosts.queuedExchange('out'), 'out');
        expectStockExchange(await hosts.queuedExchange('back'), 'back');
      }
    });
  });

  it.each(ROUTES)('act once on $name behind queues', async ({ roles, ask, respond, check }) => {
    await rig.clock.configure(withSettings(roles, {}, rig.queues), EVERY_SERVER);

    check(await new Hosts(rig).exchange(ask(), respond));

    expect(rig.clock.counted()).toEqual(BOTH_CORRECTED);
  });
});
