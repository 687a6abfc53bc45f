// The router answers for a server. A time server of its own is a cure, but a transparent proxy is none.
import { describe, expect, it, onTestFinished } from 'vitest';
import { routed } from '../../lab/index.js';
import { BOTH_ROLES, expectAsSent, Hosts } from './support/exchange.js';
import { startProxy } from './support/proxy.js';
import { IP_VERSIONS, likeWires, useRig } from './support/rig.js';

const rig = useRig((lab) => likeWires(routed(lab)));

describe.each(IP_VERSIONS)('over %s', (ip) => {
  /** Makes an exchange that must stay as it is, and gives its result in the table of clients. */
  async function resultOf(hosts: Hosts, globals = {}): Promise<string | undefined> {
    await rig.clock.configure(BOTH_ROLES, globals);
    for (const leg of await hosts.exchange()) expectAsSent(leg);
    return rig.clock.clients()[0]?.result;
  }

  it("a proxy's client does not count as one that the router serves", async () => {
    startProxy(rig, ip);

    expect(await resultOf(new Hosts(rig, ip))).toBe('not_forwarded');
  });

  it("a proxy's client can be exempt", async () => {
    startProxy(rig, ip);

    expect(await resultOf(new Hosts(rig, ip), { exempt: ['0.0.0.0/0', '::/0'] })).toBe('exempt');
  });

  it("a client of a server that is bound to the router's address is local", async () => {
    const hosts = new Hosts({ client: rig.client, server: rig.router.lan }, ip);

    expect(await resultOf(hosts)).toBe('local');
  });

  it('so is a client that NAT redirects to it', async () => {
    const { client, router, server } = rig;
    router.ns.run(
      'nft',
      `table inet own {
        chain prerouting {
          type nat hook prerouting priority dstnat
          udp dport 123 redirect
        }
      }\n`,
    );
    onTestFinished(() => void router.ns.run('nft', 'delete table inet own'));
    const translated = { from: server[ip], to: router.lan[ip] };

    expect(await resultOf(new Hosts({ client, server: router.lan }, ip, translated))).toBe('local');
  });
});
