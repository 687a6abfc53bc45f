// A router with emulated cards and their real drivers.
import { beforeAll, describe, expect, it } from 'vitest';
import { runCommand } from '../../lab/command.js';
import {
  connectSubnet,
  udpChecksumErrors,
  waitFor,
  type Lab,
  type Namespace,
} from '../../lab/index.js';
import { forwarder, routes } from '../../lab/network/topology.js';
import { expectMostCorrected, queuedTrip, slowQueue } from '../network/support/queue.js';
import { EVERY_SERVER, ROUTES } from '../network/support/role-routes.js';
import { forwardedByStack, useRig } from '../network/support/rig.js';
import { withSettings } from '../network/support/exchange.js';
import { Station, stations } from '../network/support/station.js';
import { macOf, type CardModel, type Place } from './machine/cards.js';
import { expectRoute, expectTransit } from './support/checks.js';

const MODELS = process.env.NTPTC_VM_CARDS!.split(',') as CardModel[];
const OFFLOADS = ['rx', 'tx', 'sg', 'tso', 'gso', 'gro', 'rxvlan', 'txvlan'];

function cabled(lab: Lab, model: CardModel) {
  runCommand('modprobe', ['-a', 'virtio_net', model]);
  const take = (place: Place, ns: Namespace, name: string) => {
    const mac = macOf(model, place);
    const { ifname } = JSON.parse(runCommand('ip', ['-json', 'link'])).find(
      (it) => it.address === mac,
    );
    runCommand('ip', ['link', 'set', ifname, 'netns', ns.name]);
    ns.ip(`link set ${ifname} name ${name}`, `link set ${name} up`);
    return {
      ns,
      name,
      mac,
      ifindex: JSON.parse(ns.run('ip', '-json', 'link', 'show', name))[0].ifindex,
    };
  };
  const ns = forwarder(lab);
  const [lan0, wan0] = [take('lan0', ns, 'lan0'), take('wan0', ns, 'wan0')];
  if (model === 'virtio-net')
    for (const { name } of [lan0, wan0]) ns.run('ethtool', '-L', name, 'combined', '3');
  const [client, lan] = connectSubnet(take('client', lab.namespace('client'), 'eth0'), lan0, 0);
  const [wan, server] = connectSubnet(wan0, take('server', lab.namespace('server'), 'eth0'), 1);
  client.ns.ip(...routes(lan));
  server.ns.ip(...routes(wan));
  const router = { ns, lan, wan };
  return { client, server, router, routers: [router], queue: slowQueue(wan) };
}

describe.each(MODELS)('a router with %s cards', (model) => {
  const rig = useRig((lab) => cabled(lab, model));
  const modes = model === 'e1000e' ? ['tc'] : ['tc', 'xdp'];

  /** A card may be reset by a change of its offloads or its XDP program. */
  async function configure(ports, globals?) {
    await rig.clock.configure(ports, globals);
    const [near, far] = [rig.client, rig.server].map(({ ns, ipv4 }) => new Station(ns, ipv4));
    await waitFor('the links', () => {
      near.endpoint.send(Buffer.alloc(1), far.address);
      far.endpoint.send(Buffer.alloc(1), near.address);
      return near.ballastReceived > 0 && far.ballastReceived > 0;
    });
  }

  describe.each(['on', 'off'])('and offloads %s', (state) => {
    beforeAll(async () => {
      await rig.clock.configure({});
      // A card refuses the features that it lacks.
      const set = `for port in lan0 wan0; do ethtool -K $port ${OFFLOADS.map((it) => `${it} ${state}`).join(' ')}; done`;
      rig.router.ns.run('sh', '-c', `${set}; true`);
      expect(rig.router.ns.run('ethtool', '-k', 'wan0')).toContain(`tx-checksumming: ${state}`);
    });

    describe.each(modes)('in mode %s', (mode) => {
      it.each(['complement', 'udp'])(
        'corrects in transit, by the %s checksum',
        async (checksum) => {
          await configure({ lan0: { mode }, wan0: { mode } }, { checksum });
          await expectTransit(rig, 'lan0');
        },
      );

      it.each(ROUTES)('corrects $name', async (route) => {
        await configure(withSettings(route.roles, { mode }), EVERY_SERVER);
        await expectRoute(rig, route, 'lan0');
      });

      it('counts a queue', async () => {
        await configure({ lan0: { mode }, wan0: { mode, queue: rig.queue } });
        expectMostCorrected(await queuedTrip(...stations(rig.client, rig.server)));
      });
    });

    it('forwards in XDP where the driver can, and hides no VLAN tag', async () => {
      const ports = { lan0: { mode: 'xdp-forward' }, wan0: { mode: 'xdp-forward' } };
      if (model === 'e1000e') return expect(configure(ports)).rejects.toThrow(/native XDP refused/);
      await configure(ports);
      const hidesTags = model === 'igb' && state === 'on';
      expect(/rxvlan off/.test(rig.clock.warnings('lan0'))).toBe(hidesTags);
      await waitFor(
        'XDP transmit queues',
        () =>
          !/not known to transmit/.test(rig.clock.warnings('wan0') + rig.clock.warnings('lan0')),
      );
      const before = forwardedByStack(rig.router.ns);

      await expectTransit(rig, 'lan0');

      expect(forwardedByStack(rig.router.ns) - before).toBe(hidesTags ? 4 : 0);
    });

    it('has given no receiver a wrong checksum', () => {
      expect([rig.client, rig.server].map(({ ns }) => udpChecksumErrors(ns))).toEqual([0, 0]);
    });
  });
});
