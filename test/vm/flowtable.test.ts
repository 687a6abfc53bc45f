import { expect, it } from 'vitest';
import { connectSubnet, routed, waitFor } from '../../lab/index.js';
import { routes } from '../../lab/network/topology.js';
import { BOTH_ROLES, expectStockExchange, Hosts } from '../network/support/exchange.js';
import { likeWires, useRig } from '../network/support/rig.js';

const rig = useRig((lab) => {
  const topology = likeWires(routed(lab));
  const { client, router } = topology;
  for (const { ns, name } of [client, router.lan]) ns.ip(`address flush dev ${name}`);
  router.ns.ip(
    `link add upper0 address ${router.lan.mac} up type bridge`,
    'link set lan0 master upper0',
  );
  const [, bridge] = connectSubnet(client, { ...router.lan, name: 'upper0' }, 0);
  client.ns.ip(...routes(bridge).map((it) => it.replace('add', 'replace')));
  return topology;
});

const offload = (match: string) =>
  rig.router.ns.run(
    'nft',
    `flush ruleset
    table inet router {
      flowtable fast { hook ingress priority 0; devices = { lan0, wan0 }; }
      chain forward {
        type filter hook forward priority 0
        meta l4proto { tcp, udp } ${match} flow add @fast
      }
    }\n`,
  );

it('warns of a flowtable that takes flows past a bridge, with a rule that cures it', async () => {
  await rig.clock.configure({ upper0: BOTH_ROLES.lan0, wan0: BOTH_ROLES.wan0 });
  offload('');
  const [, cure] = await waitFor('the warning', () =>
    /flowtable fast .* put "(.*?)"/.exec(rig.clock.warnings('upper0')),
  );
  const hosts = new Hosts(rig);
  await hosts.exchange();
  const [, bypassed] = await hosts.exchange();
  expect(bypassed.data).toEqual(bypassed.sent);

  offload(cure);
  await waitFor('the warning to go', () => !/flowtable/.test(rig.clock.warnings('upper0')));
  hosts.fromNewPort();
  for (let n = 0; n < 3; n++) expectStockExchange(await hosts.exchange());
});
