import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'vitest';
import { series, type Host } from '../../lab/index.js';
import { expectMostCorrected, queuedTrip, slowQueue } from '../network/support/queue.js';
import { IDS, IP_VERSIONS, likeWires, MODES, useRig } from '../network/support/rig.js';
import { EVERY_SERVER, ROUTES } from '../network/support/role-routes.js';
import { expectCorrected } from '../network/support/stamps.js';
import { stations } from '../network/support/station.js';
import { expectRoute, expectTransit } from './support/checks.js';

const PORT = '51820';

/** The end of a tunnel over `link`, with a new key. */
function tunnelEnd(link: Host) {
  const { d, x } = generateKeyPairSync('x25519').privateKey.export({ format: 'jwk' });
  const base64 = (key) => Buffer.from(key, 'base64url').toString('base64');
  const keyFile = join(link.ns.lab.dir, `${link.name}.key`);
  writeFileSync(keyFile, base64(d), { mode: 0o600 });
  return { ...link, keyFile, publicKey: base64(x) };
}

function connect(near, far, beyond: Host): void {
  near.ns.ip(
    'link add tun0 up type wireguard',
    ...IP_VERSIONS.map((ip) => `route add ${beyond[ip]} dev tun0`),
  );
  near.ns.run(
    ...['wg', 'set', 'tun0', 'listen-port', PORT, 'private-key', near.keyFile],
    ...['peer', far.publicKey, 'endpoint', `${far.ipv4}:${PORT}`, 'allowed-ips', '0.0.0.0/0,::/0'],
  );
}

describe('a router whose way to the server is a WireGuard tunnel', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(series(lab, 2));
    const [near, far] = [tunnelEnd(topology.router.wan), tunnelEnd(topology.routers[1].lan)];
    connect(near, far, topology.server);
    connect(far, near, topology.client);
    return topology;
  });

  it.each(MODES)('corrects inside the tunnel, with the other ports in mode %s', async (mode) => {
    await rig.clock.configure({ lan0: { mode }, wan0: { mode }, tun0: {} });

    await expectTransit(rig, 'lan0', 'tun0');
  });

  it.each(ROUTES)('corrects $name', async (route) => {
    const tun0 = { ...route.roles.wan0, id: IDS.wan0 };
    await rig.clock.configure({ lan0: route.roles.lan0, tun0 }, EVERY_SERVER);

    await expectRoute(rig, route, 'lan0', 'tun0');
  });

  it('counts a queue in front of the tunnel', async () => {
    const queue = slowQueue({ ...rig.router.wan, name: 'tun0' });
    await rig.clock.configure({ lan0: {}, tun0: { queue } });

    for (const ip of IP_VERSIONS) {
      const trip = await queuedTrip(...stations(rig.client, rig.server, ip));
      expectCorrected(trip, IDS.lan0 + IDS.tun0);
      expectMostCorrected(trip);
    }
  });
});
