import { describe, expect, it } from 'vitest';
import {
  addVeth,
  bridged,
  routed,
  setOffloads,
  udpChecksumErrors,
  waitFor,
} from '../../lab/index.js';
import { UNITS_PER_NS } from '../../lab/packets/ntp-packets.js';
import { DEFAULTS, ETHER_TYPE, frame, macBytes } from '../../lab/packets/packets.js';
import { ptp, PTP_CORRECTION, PTP_EVENT_PORT, PTP_TYPE } from '../../lab/packets/ptp-packets.js';
import {
  BALLAST,
  buildBacklog,
  expectWaited,
  fillQueue,
  QUEUED_NS,
  SLOW_RATE,
  slowQueue,
} from './support/queue.js';
import { openWire } from './support/raw.js';
import { clientToServer, IP_VERSIONS, likeWires, MODES, useRig } from './support/rig.js';
import { expectUntouched } from './support/stamps.js';
import { Station } from './support/station.js';

const PTP_ON = { protocols: { ptp: true } };
/** Not a Sync, whose first octet a station takes for ballast. */
const DELAY_REQ = ptp({ type: PTP_TYPE.delayReq });
const GROUP = { ipv4: '224.0.1.129', ipv6: 'ff0e::181' };
const ANY = { ipv4: '0.0.0.0', ipv6: '::' };

/** What a message has gained, which must be its only change. */
function correctionNsOf(message: Buffer): number {
  const { offset, size } = PTP_CORRECTION;
  expect(Buffer.from(message).fill(0, offset, offset + size)).toEqual(DELAY_REQ);
  return Number(message.readBigInt64BE(offset) / UNITS_PER_NS);
}

function expectCorrected({ data, delayNs }, atLeastNs = 0): void {
  expect(correctionNsOf(data)).toBeGreaterThan(atLeastNs);
  expect(correctionNsOf(data)).toBeLessThan(delayNs);
}

/** A sender and a receiver, and the address by which the one reaches the other. */
function ptpStations(sender, receiver, ip, cast = 'unicast') {
  const from = new Station(sender.ns, sender[ip], PTP_EVENT_PORT);
  const to = new Station(receiver.ns, ANY[ip], PTP_EVENT_PORT);
  if (cast === 'multicast') {
    from.endpoint.setMulticastInterface(sender.name);
    to.endpoint.joinGroup(GROUP[ip], { interface: receiver.name });
  }
  const via = { address: cast === 'multicast' ? GROUP[ip] : receiver[ip], port: PTP_EVENT_PORT };
  return { from, via, carry: () => from.carry(to, DELAY_REQ, via) };
}

const withQueue = (topology) => ({ ...likeWires(topology), queue: slowQueue(topology.router.wan) });

describe.each([
  ['unicast', 'router', routed],
  ['unicast', 'bridge', bridged],
  ['multicast', 'bridge', bridged],
])('%s PTP across a %s', (cast, _, build) => {
  const rig = useRig((lab) => withQueue(build(lab)));

  describe.each(IP_VERSIONS)('over %s', (ip) => {
    it.each(['tc', 'xdp'])('gains its wait in the queue in mode %s', async (mode) => {
      await rig.clock.configure({ lan0: { mode }, wan0: { mode, queue: rig.queue } }, PTP_ON);
      const { from, via, carry } = ptpStations(rig.client, rig.server, ip, cast);

      fillQueue(from, { address: { ...via, port: 9 } });
      const trip = await carry();

      expectWaited(trip);
      expectCorrected(trip, trip.delayNs / 2);
    });

    it.each(MODES)('keeps a sum that verifies in each offload state, mode %s', async (mode) => {
      const { client, server, clock } = rig;
      await clock.configure({ lan0: { mode }, wan0: { mode } }, PTP_ON);
      const { carry } = ptpStations(client, server, ip, cast);

      for (const txChecksum of [false, true]) {
        setOffloads(client, { txChecksum });
        expectCorrected(await carry());
      }

      expect(clock.counted('ptp')).toEqual({ 'wan0 corrected': 2 });
    });
  });
});

describe('a router', () => {
  const rig = useRig((lab) => ({ ...withQueue(routed(lab)), rate: { rate: SLOW_RATE } }));

  describe.each(IP_VERSIONS)('given PTP over %s', (ip) => {
    it.each(MODES)('keeps a bad sum bad in mode %s', async (mode) => {
      const { client, server, clock } = rig;
      await clock.configure({ lan0: { mode }, wan0: { mode } }, PTP_ON);
      const errorsBefore = udpChecksumErrors(server.ns);
      ptpStations(client, server, ip);
      const envelope = { ...clientToServer(rig, ip), destinationPort: PTP_EVENT_PORT };

      openWire(client).send(frame(DELAY_REQ, { ...envelope, udpChecksum: 0xbad }));

      await waitFor('a checksum error', () => udpChecksumErrors(server.ns) === errorsBefore + 1);
      expect(clock.counted('ptp')).toEqual({ 'wan0 corrected': 1 });
    });

    it('neither changes nor counts it by default', async () => {
      await rig.clock.configure({ lan0: {}, wan0: { queue: rig.queue } });
      expectUntouched(await ptpStations(rig.client, rig.server, ip).carry(), DELAY_REQ);
      expect(rig.clock.counted('ptp')).toEqual({});
    });

    it.each([
      ['queue', 'unicast', true],
      ['queue', 'multicast', false],
      ['rate', 'multicast', true],
      ['rate', 'unicast', false],
    ])('keeps its own transmit timestamps behind a %s (%s, ptp: %s)', async (kind, cast, on) => {
      const { router, server, clock } = rig;
      await clock.configure({ lan0: {}, wan0: { queue: rig[kind] } }, { protocols: { ptp: on } });

      expectUntouched(await ptpStations(router.wan, server, ip, cast).carry(), DELAY_REQ);

      expect(clock.counted('ptp')).toEqual(on ? { 'wan0 not_forwarded': 1 } : {});
    });
  });
});

describe('a bridge that floods PTP', () => {
  const rig = useRig((lab) => {
    const topology = bridged(lab);
    const { ns, wan } = topology.router;
    const [bystander] = addVeth([lab.namespace('bystander'), 'eth0'], [ns, 'lan1']);
    ns.ip('link set lan1 master br0');
    return { ...topology, bystander, queue: slowQueue(wan) };
  });
  const { vlan, qinq } = ETHER_TYPE;
  const ethernet = { etherType: ETHER_TYPE.ptp, destinationMac: '01:1b:19:00:00:00' };
  const udp = {
    destination: GROUP.ipv4,
    destinationMac: '01:00:5e:00:01:81',
    destinationPort: PTP_EVENT_PORT,
  };
  const isOurs = (bytes) =>
    bytes.subarray(6, 12).equals(macBytes(DEFAULTS.sourceMac)) &&
    bytes.includes(DELAY_REQ.subarray(16));
  const openWires = () =>
    [rig.client, rig.server, rig.bystander].map((host) => openWire(host, isOurs));

  describe.each([
    ['Ethernet', ethernet],
    ['Ethernet with a tag', { ...ethernet, vlans: [vlan] }],
    ['Ethernet with two tags', { ...ethernet, vlans: [qinq, vlan] }],
    ['UDP', udp],
    ['UDP with a tag', { ...udp, vlans: [vlan] }],
  ])('over %s', (_, options) => {
    const sent = frame(DELAY_REQ, options);

    /** The frame must be what a sender would have built round the corrected message. */
    function correctionNsIn(received: Buffer): number {
      const message = received.subarray(-DELAY_REQ.length);
      expect(received).toEqual(frame(message, options));
      return correctionNsOf(message);
    }

    it.each(['tc', 'xdp'])('gives each copy its own time in mode %s', async (mode) => {
      await rig.clock.configure({ lan0: { mode }, wan0: { queue: rig.queue }, lan1: {} }, PTP_ON);
      const [sender, server, bystander] = openWires();
      const ballast = frame(BALLAST);

      buildBacklog(() => sender.send(ballast));
      sender.send(sent);

      const directNs = correctionNsIn(await bystander.inbox.next());
      expect(directNs).toBeGreaterThan(0);
      expect(correctionNsIn(await server.inbox.next()) - directNs).toBeGreaterThan(QUEUED_NS);
    });

    it('corrects it after classic filters have matched it', async ({ onTestFinished }) => {
      const { ns } = rig.router;
      await rig.clock.configure({ lan0: {}, wan0: {} }, PTP_ON);
      ns.tc(
        'qdisc replace dev lan0 clsact',
        'filter add dev lan0 ingress pref 10 u32 match u32 0 0 flowid 1:999',
      );
      onTestFinished(() => void ns.tc('filter del dev lan0 ingress pref 10'));
      const [sender, server] = openWires();

      sender.send(sent);

      expect(correctionNsIn(await server.inbox.next())).toBeGreaterThan(0);
    });

    it('leaves alone the copy for an unmanaged port', async () => {
      await rig.clock.configure({ lan0: {}, wan0: {} }, PTP_ON);
      const [sender, server, bystander] = openWires();

      sender.send(sent);

      expect(correctionNsIn(await server.inbox.next())).toBeGreaterThan(0);
      expect(await bystander.inbox.next()).toEqual(sent);
    });
  });
});
