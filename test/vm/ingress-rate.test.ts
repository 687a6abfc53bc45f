// `queue.ingressRate` with what only a distribution's kernel has: cake, VLANs and IPsec.
import { describe, expect, it } from 'vitest';
import { runCommand } from '../../lab/command.js';
import { routed, waitFor } from '../../lab/index.js';
import { IP_VERSIONS, likeWires, useRig } from '../network/support/rig.js';
import { Station } from '../network/support/station.js';
import { stackedLink } from './support/stack.js';

const SHAPED = { queue: { ingressRate: '10mbit' } };
const PAYLOAD = Buffer.alloc(1000, 1);
const PACKETS = 5;

/** Sends datagrams, all of which must arrive. Returns how many of their size cake has sent meanwhile. */
async function shapedOf({ router }, from, to, ip = 'ipv4'): Promise<number> {
  const bytes = () =>
    JSON.parse(router.ns.run('tc', '-s', '-j', 'qdisc')).find(({ kind }) => kind === 'cake').bytes;
  const before = bytes();
  const [sender, receiver] = [from, to].map((host) => new Station(host.ns, host[ip]));
  for (let sent = 0; sent < PACKETS; sent++)
    expect((await sender.carry(receiver, PAYLOAD)).data).toEqual(PAYLOAD);
  await waitFor('the count', () => bytes() > before);
  return Math.floor((bytes() - before) / PAYLOAD.length);
}

describe('a download shaper beside a VLAN', () => {
  const rig = useRig((lab) =>
    stackedLink(lab, (ends) => {
      for (const { ns, name, mac } of ends)
        ns.ip(`link add upper0 address ${mac} up link ${name} type vlan id 7`);
    }),
  );

  it.each(['lan0', 'upper0'])('on %s shapes each packet once', async (port) => {
    await rig.clock.configure({ [port]: SHAPED });
    for (const ip of IP_VERSIONS)
      expect(await shapedOf(rig, rig.client, rig.server, ip)).toBe(PACKETS);
  });
});

describe('a download shaper on the end of an IPsec tunnel', () => {
  const rig = useRig((lab) => {
    runCommand('modprobe', ['-a', 'esp4', 'xfrm_user', 'authenc', 'crypto_null', 'echainiv']);
    const topology = likeWires(routed(lab));
    const { client, router, server } = topology;
    const tunnel = `src ${server.ipv4} dst ${router.wan.ipv4} proto esp`;
    const policy = `xfrm policy add src ${server.ipv4} dst ${client.ipv4} proto udp dir`;
    for (const [{ ns }, direction] of [
      [server, 'out'],
      [router, 'fwd'],
    ]) {
      ns.ip(
        `xfrm state add ${tunnel} spi 1 mode tunnel enc ecb(cipher_null) "" auth digest_null ""`,
        `${policy} ${direction} tmpl ${tunnel} mode tunnel`,
      );
    }
    return topology;
  });

  it('shapes the encrypted packets, and leaves the decrypted ones their proof of that', async () => {
    await rig.clock.configure({ wan0: SHAPED });
    expect(await shapedOf(rig, rig.server, rig.client)).toBe(PACKETS);
  });
});
