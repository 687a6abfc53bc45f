import { describe, expect, it } from 'vitest';
import { addAddresses, addVeth, routed } from '../../lab/index.js';
import { correctionField } from '../../lab/packets/ntp-packets.js';
import { ipPacket } from '../../lab/packets/packets.js';
import { awareResponseTo } from './support/aware.js';
import {
  BOTH_ROLES,
  expectAsSent,
  expectStockExchange,
  Hosts,
  request,
} from './support/exchange.js';
import { slowQueue } from './support/queue.js';
import { openTun } from './support/raw.js';
import { IDS, IP_VERSIONS, likeWires, useRig } from './support/rig.js';
import { EVERY_SERVER, ROUTES } from './support/role-routes.js';
import { expectCorrected } from './support/stamps.js';
import { Station } from './support/station.js';

describe('a clients side on a tun device', () => {
  const rig = useRig((lab) => likeWires(routed(lab)));
  const FAR_END = { ipv4: '198.18.9.1', ipv6: '2001:db8:9::1' };
  const isUdp = (packet) => packet[packet[0] >> 4 === 4 ? 9 : 6] === 17;

  it.each(ROUTES)('corrects $name', async ({ roles, ask, respond, check }) => {
    const { router, server, clock } = rig;
    const tun = openTun(router.ns, 'tun0', isUdp);
    router.ns.ip('link set tun0 up');
    addAddresses({ ...router.lan, name: 'tun0' }, 9, 2);
    await clock.configure(
      { tun0: { ...roles.lan0, id: IDS.lan0 }, wan0: roles.wan0 },
      EVERY_SERVER,
    );

    for (const name of IP_VERSIONS) {
      const [ip, headersSize] = name === 'ipv4' ? [4, 28] : [6, 48];
      const station = new Station(server.ns, server[name], 123);
      const asked = ask();
      tun.send(ipPacket(asked, { ip, source: FAR_END[name], destination: server[name] }));
      const { data, from } = await station.inbox.next();
      const answered = respond(data);
      station.endpoint.send(answered, from);
      const packet = await tun.inbox.next();

      const back = { sent: answered, data: packet.subarray(headersSize), delayNs: Infinity };
      check([{ sent: asked, data, delayNs: Infinity }, back]);
      const ends = { source: server[name], destination: FAR_END[name] };
      const valid = ipPacket(back.data, {
        ip,
        ...ends,
        sourcePort: 123,
        destinationPort: from.port,
      });
      expectAsSent({
        data: packet.subarray(headersSize - 8),
        sent: valid.subarray(headersSize - 8),
      });
    }
  });
});

describe('a role on a bridge above managed members', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(routed(lab));
    const { client, router } = topology;
    addVeth([lab.namespace('bystander'), 'eth0'], [router.ns, 'lan1']);
    router.ns.ip(
      'address flush dev lan0',
      `link add upper0 address ${router.lan.mac} up type bridge mcast_snooping 0`,
      'link set lan0 master upper0',
      'link set lan1 master upper0',
      ...IP_VERSIONS.map((ip) => `neighbour add ${client[ip]} lladdr ${client.mac} dev upper0`),
    );
    addAddresses({ ...router.lan, name: 'upper0' }, 0, 2);
    return { ...topology, queue: slowQueue(router.lan) };
  });

  describe.each([
    { members: 'all members', others: { lan1: {} }, repeated: false },
    { members: 'all members, which repeat it', others: { lan1: {} }, repeated: true },
    { members: 'only some members', others: {}, repeated: false },
    { members: 'only some members, which repeat it', others: {}, repeated: true },
  ])('with $members', ({ others, repeated }) => {
    it.each(ROUTES)('corrects $name once', async ({ roles, ask, respond, check }) => {
      const upper0 = { ...roles.lan0, id: IDS.lan0 };
      const lan0 = { ...(repeated && roles.lan0), mode: 'xdp', id: 99 };
      await rig.clock.configure({ upper0, lan0, ...others, wan0: roles.wan0 }, EVERY_SERVER);

      for (const ip of IP_VERSIONS) check(await new Hosts(rig, ip).exchange(ask(), respond));

      expect(rig.clock.counted()).toEqual({ 'upper0 corrected': 2, 'wan0 corrected': 2 });
    });

    it("leaves an aware client's field on", async () => {
      const lan0 = repeated ? BOTH_ROLES.lan0 : {};
      await rig.clock.configure({ upper0: BOTH_ROLES.lan0, lan0, ...others, wan0: {} });

      const [, back] = await new Hosts(rig).exchange(
        request({}, correctionField()),
        awareResponseTo,
      );

      expectCorrected(back, IDS.upper0 + IDS.wan0, back.sent);
    });
  });

  it('corrects with the role on the only managed member', async () => {
    await rig.clock.configure({ upper0: {}, ...BOTH_ROLES });

    expectStockExchange(await new Hosts(rig).exchange());
  });

  it.each(['upper0', 'lan0'])("counts the member's queue with the role on %s", async (name) => {
    const ports = { upper0: {}, lan0: { queue: rig.queue }, lan1: {}, wan0: BOTH_ROLES.wan0 };
    await rig.clock.configure({ ...ports, [name]: { ...ports[name], role: 'clients' } });

    expectStockExchange(await new Hosts(rig).queuedExchange('back'), 'back');
  });
});
