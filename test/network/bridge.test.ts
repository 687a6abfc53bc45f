import { describe, expect, it } from 'vitest';
import { addVeth, bridged, setOffloads } from '../../lab/index.js';
import { DEFAULTS, ETHER_TYPE, frame, macBytes } from '../../lab/packets/packets.js';
import { BALLAST, buildBacklog, QUEUED_NS, slowQueue } from './support/queue.js';
import { openWire } from './support/raw.js';
import { IDS, LAN_TO_WAN, MODES, useRig } from './support/rig.js';
import { expectFrameCorrected, REQUEST, requestOfSize, stampOf } from './support/stamps.js';

const MTU = 9000;
const { vlan, qinq } = ETHER_TYPE;
const TAGGINGS = [
  { tags: 'no tag', vlans: [] },
  { tags: 'one tag', vlans: [vlan] },
  { tags: 'two 802.1Q tags', vlans: [vlan, vlan] },
  { tags: 'an 802.1ad and an 802.1Q tag', vlans: [qinq, vlan] },
];

const rig = useRig((lab) => {
  const topology = bridged(lab, { mtu: MTU });
  const { ns, wan } = topology.router;
  const [bystander] = addVeth([lab.namespace('bystander'), 'eth0'], [ns, 'lan1'], { mtu: MTU });
  ns.ip('link set lan1 master br0');
  return { ...topology, bystander, queue: slowQueue(wan) };
});

const isRequest = (bytes) =>
  bytes.subarray(6, 12).equals(macBytes(DEFAULTS.sourceMac)) &&
  bytes.includes(REQUEST.subarray(0, 48));

/** No host has the frames' destination address, so the bridge floods them. */
function openWires() {
  const [sender, server, bystander] = [rig.client, rig.server, rig.bystander].map((host) =>
    openWire(host, isRequest),
  );
  return { sender, server: server.inbox, bystander: bystander.inbox };
}

describe.each(MODES)('a bridge in mode %s', (mode) => {
  describe.each(TAGGINGS)('given a frame with $tags', ({ vlans }) => {
    const frames = [4, 6].map((ip) => frame(REQUEST, { ip, vlans }));

    it.each(['on', 'off'])('corrects only managed copies, VLAN offload %s', async (state) => {
      const on = state === 'on';
      for (const port of [rig.router.lan, rig.router.wan]) {
        setOffloads(port, { txVlan: on, rxVlan: on });
      }
      await rig.clock.configure({ lan0: { mode }, wan0: { mode } });
      const { sender, server, bystander } = openWires();

      for (const sent of frames) {
        sender.send(sent);
        expectFrameCorrected(await server.next(), LAN_TO_WAN, sent);
        expect(await bystander.next()).toEqual(sent);
      }

      expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 2 });
    });
  });

  // Of a frame longer than a page, a packet socket puts all but the Ethernet header in fragments.
  it.each([4, 6])('finds the field in a page fragment of an IPv%i jumbo frame', async (ip) => {
    await rig.clock.configure({ lan0: { mode }, wan0: { mode }, lan1: { mode } });
    const { sender, server, bystander } = openWires();
    const sent = frame(requestOfSize(8900), { ip });

    sender.send(sent);

    expectFrameCorrected(await server.next(), IDS.lan0 + IDS.wan0, sent);
    expectFrameCorrected(await bystander.next(), IDS.lan0 + IDS.lan1, sent);
  });
});

describe.each(['tc', 'xdp'])('a flood that meets a queue on one port, in mode %s', (mode) => {
  it.each(TAGGINGS)('gives each copy of a frame with $tags its own time', async ({ vlans }) => {
    await rig.clock.configure({ lan0: { mode }, wan0: { queue: rig.queue }, lan1: {} });
    const { sender, server, bystander } = openWires();
    const sent = frame(REQUEST, { vlans });
    const ballast = frame(BALLAST);

    buildBacklog(() => sender.send(ballast));
    sender.send(sent);

    const [queued, direct] = [await server.next(), await bystander.next()];
    expectFrameCorrected(queued, IDS.lan0 + IDS.wan0, sent);
    expectFrameCorrected(direct, IDS.lan0 + IDS.lan1, sent);
    expect(stampOf(queued).correctionNs - stampOf(direct).correctionNs).toBeGreaterThan(QUEUED_NS);
  });
});
