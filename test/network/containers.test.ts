// The client is a container, and a TC program on the uplink hands it its packets.
import { describe, expect, it } from 'vitest';
import { putFilter } from '../../control/bpf/links.js';
import { routed, type Lab } from '../../lab/index.js';
import { loadDelivery, type Helper } from '../support/deliver.js';
import { eventually } from '../support/eventually.js';
import { BOTH_ROLES, expectAsSent, expectStockExchange, Hosts } from './support/exchange.js';
import { slowPort } from './support/queue.js';
import { likeWires, useRig } from './support/rig.js';

const LAST_PREFERENCE = 60_000;

const deliveringBy = (helper: Helper) => (lab: Lab) => {
  const topology = likeWires(routed(lab));
  const { ns, lan, wan } = topology.router;
  const program = loadDelivery(lab, topology.client, lan.ifindex, helper);
  const place = { ifindex: wan.ifindex, preference: LAST_PREFERENCE, handle: 1 };
  slowPort(wan);
  ns.tc(`qdisc add dev ${wan.name} clsact`);
  ns.enter(() => putFilter({ ...place, direction: 'ingress' }, program));
  return topology;
};

describe('with bpf_redirect', () => {
  const rig = useRig(deliveringBy('bpf_redirect'));

  it('the client is corrected', async () => {
    await rig.clock.configure(BOTH_ROLES);

    expectStockExchange(await new Hosts(rig).queuedExchange('out'), 'out');
  });
});

describe('with bpf_redirect_peer', () => {
  const rig = useRig(deliveringBy('bpf_redirect_peer'));

  it('responses arrive as they were sent, and a warning says why', async () => {
    await rig.clock.configure(BOTH_ROLES);
    const hosts = new Hosts(rig);

    for (let count = 0; count < 8; count++) {
      for (const leg of await hosts.exchange()) {
        expectAsSent(leg);
        // The cookie in the skb's delivery time must not become the receive timestamp.
        expect(leg.delayNs).toBeGreaterThan(0);
      }
    }

    await eventually(() => rig.clock.state('wan0').measured?.join()).toMatch(
      /^Many responses that arrive by wan0 .* use bpf_redirect/,
    );
  });
});
