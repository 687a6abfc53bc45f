// `ptp.twoStep`, across a bridge whose port wan0 has a slow qdisc and no `queue`.
import { describe, expect, it, onTestFinished } from 'vitest';
import { median } from '../../host/statistics.js';
import { addVeth, bridged } from '../../lab/index.js';
import { UNITS_PER_NS } from '../../lab/packets/ntp-packets.js';
import { DEFAULTS, ETHER_TYPE, frame } from '../../lab/packets/packets.js';
import {
  AUTHENTICATION_TLV,
  PTP_CORRECTION,
  PTP_EVENT_PORT,
  PTP_FLAG,
  PTP_GENERAL_PORT,
  PTP_TYPE,
  ptp,
  tlv,
} from '../../lab/packets/ptp-packets.js';
import { BALLAST, buildBacklog, QUEUED_NS, queuesDrained, slowPort } from './support/queue.js';
import { openWire } from './support/raw.js';
import { useRig } from './support/rig.js';

const TWO_STEP = { protocols: { ptp: true }, ptp: { twoStep: true } };
const PORTS = { lan0: {}, wan0: {}, lan1: {} };
const NTP_TLV = 0x8000;
const CLOCK_IDENTITY = ptp().subarray(20, 30);

const ETHERNET = { etherType: ETHER_TYPE.ptp, destinationMac: '01:1b:19:00:00:00' };
const IPV4 = { destination: '224.0.1.129', destinationMac: '01:00:5e:00:01:81' };
const IPV6 = { ip: 6, destination: 'ff0e::181', destinationMac: '33:33:00:00:01:81' };
const TRANSPORTS = [
  ['Ethernet', ETHERNET],
  ['Ethernet with two tags', { ...ETHERNET, vlans: [ETHER_TYPE.qinq, ETHER_TYPE.vlan] }],
  ['IPv4', IPV4],
  ['IPv6 with a tag', { ...IPV6, vlans: [ETHER_TYPE.vlan] }],
];

const rig = useRig((lab) => {
  const topology = bridged(lab);
  const { ns, wan } = topology.router;
  const [bystander] = addVeth([lab.namespace('bystander'), 'eth0'], [ns, 'lan1']);
  ns.ip('link set lan1 master br0');
  slowPort(wan);
  return { ...topology, bystander };
});

let lastSequenceId = 0;

function pair(first, second, options = {}) {
  // Not in a row, so that no pair is taken for the one after another.
  const sequenceId = options.sequenceId ?? (lastSequenceId += 10);
  const flags = first === PTP_TYPE.sync ? PTP_FLAG.twoStep : 0;
  const later = ptp({ type: second, sequenceId, correction: UNITS_PER_NS, ...options });
  if (second === PTP_TYPE.delayResp) CLOCK_IDENTITY.copy(later.fill(7, 20, 30), 44);
  // The first message's originTimestamp is zero, as real hosts send it.
  return [ptp({ type: first, sequenceId, flags, ...options }).fill(0, 34, 44), later];
}
const syncPair = (options) => pair(PTP_TYPE.sync, PTP_TYPE.followUp, options);
const delayPair = (options) => pair(PTP_TYPE.delayReq, PTP_TYPE.delayResp, options);

/** A host that sends and receives PTP messages as whole frames. */
function host(device, transport) {
  const wire = openWire(device, (bytes) => bytes.includes(CLOCK_IDENTITY));
  const framed = (message) =>
    frame(message, {
      ...transport,
      destinationPort: message[0] < PTP_TYPE.followUp ? PTP_EVENT_PORT : PTP_GENERAL_PORT,
    });
  return {
    send: (...messages) => messages.map(framed).forEach(wire.send),
    fillQueue: () => buildBacklog(() => wire.send(frame(BALLAST))),
    /** The next frame must be this message with a valid checksum, and at most more correction. */
    async gainNs(sent) {
      const received = await wire.inbox.next();
      const message = received.subarray(-sent.length);
      const { offset, size } = PTP_CORRECTION;
      const expected = Buffer.from(sent);
      message.copy(expected, offset, offset, offset + size);
      expect(received).toEqual(framed(expected));
      return Number((message.readBigInt64BE(offset) - sent.readBigInt64BE(offset)) / UNITS_PER_NS);
    },
  };
}

const hosts = (transport = IPV4) =>
  [rig.client, rig.server, rig.bystander].map((device) => host(device, transport));

async function medianOfThree(measure) {
  const samples = [];
  while (samples.length < 3) {
    await queuesDrained(rig.router.ns);
    samples.push(await measure());
  }
  return median(samples);
}

/** Some kernels skip the tracepoint now and then, so one pair may be incomplete. */
function expectThreePairs(firstPort, secondPort) {
  const counted = rig.clock.counted('ptp');
  const incomplete = counted[`${secondPort} incomplete`] ?? 0;
  expect(incomplete).toBeLessThanOrEqual(1);
  expect(counted).toMatchObject({
    [`${firstPort} two_step`]: 3,
    [`${secondPort} corrected`]: 3 - incomplete,
  });
}

describe.each(TRANSPORTS)('over %s', (_, transport) => {
  it("gives each copy of a Follow_Up the time of its own Sync, the qdisc's included", async () => {
    await rig.clock.configure(PORTS, TWO_STEP);
    const [sender, slow, fast] = hosts(transport);

    const differenceNs = await medianOfThree(async () => {
      const [sync, followUp] = syncPair();
      sender.fillQueue();
      sender.send(sync, followUp);
      for (const receiver of [fast, slow]) expect(await receiver.gainNs(sync)).toBe(0);
      const fastNs = await fast.gainNs(followUp);
      expect(fastNs).toBeGreaterThan(0);
      return (await slow.gainNs(followUp)) - fastNs;
    });

    expect(differenceNs).toBeGreaterThan(QUEUED_NS);
    expectThreePairs('wan0', 'wan0');
    expectThreePairs('lan1', 'lan1');
    expect(rig.clock.warnings('wan0')).toBe('');
  });

  it("gives a Delay_Resp the time of its Delay_Req, the qdisc's included", async () => {
    await rig.clock.configure({ lan0: {}, wan0: { mode: 'xdp' } }, TWO_STEP);
    const [client, server] = hosts(transport);

    const gainNs = await medianOfThree(async () => {
      const [request, response] = delayPair();
      client.fillQueue();
      client.send(request);
      expect(await server.gainNs(request)).toBe(0);
      server.send(response);
      return client.gainNs(response);
    });

    expect(gainNs).toBeGreaterThan(QUEUED_NS);
    expectThreePairs('wan0', 'lan0');
  });
});

describe('a message that no second one follows', () => {
  it.each([
    ['a one-step Sync', { flags: 0 }],
    ['NTP over PTP', { type: PTP_TYPE.delayReq, flags: 0, tlvs: [tlv(NTP_TLV, 56)] }],
    ['a Delay_Req of Simple PTP', { type: PTP_TYPE.delayReq, flags: PTP_FLAG.profileSpecific1 }],
    ['a Pdelay_Resp', { type: PTP_TYPE.pdelayResp, flags: PTP_FLAG.twoStep }],
  ])('is corrected itself: %s', async (_, options) => {
    await rig.clock.configure(PORTS, TWO_STEP);
    const [sender, , receiver] = hosts();

    sender.send(ptp(options));

    expect(await receiver.gainNs(ptp(options))).toBeGreaterThan(0);
  });
});

describe('a pair', () => {
  const signed = { tlvs: [tlv(AUTHENTICATION_TLV, 22)] };

  it.each([
    ['is signed', signed, {}, false],
    ['is signed but mutable', signed, { ptp: { twoStep: true, mutableCorrection: true } }, true],
    ['is exempt', {}, { exempt: ['0.0.0.0/0'] }, false],
    ['has an exempt sender, but goes to a group', {}, { exempt: [DEFAULTS[4].source] }, true],
    ['is only observed', {}, { observe: true }, false],
    ['is not tracked', {}, { measureUncounted: false }, true],
  ])('that %s', async (_, options, settings, gains) => {
    await rig.clock.configure(PORTS, { ...TWO_STEP, ...settings });
    const [sender, , receiver] = hosts();
    const [sync, followUp] = syncPair(options);

    sender.send(sync, followUp);

    expect(await receiver.gainNs(sync)).toBe(0);
    expect((await receiver.gainNs(followUp)) > 0).toBe(gains);
  });

  it.each([
    ['the members', { lan0: {}, wan0: {}, lan1: {}, br0: {} }],
    ['a queue', { lan0: {}, wan0: { queue: { rate: '100mbit' } } }],
    ['a download shaper', { lan0: { queue: { ingressRate: '100mbit' } }, wan0: {} }],
  ])('gains once with %s', async (_, ports) => {
    await rig.clock.configure(ports, TWO_STEP);

    for (const transport of [ETHERNET, IPV4]) {
      const [sender, receiver] = hosts(transport);
      const gainNs = await medianOfThree(async () => {
        const [sync, followUp] = syncPair();
        const startMs = performance.now();
        sender.fillQueue();
        await new Promise((resolve) => setTimeout(resolve, 3));
        sender.send(sync, followUp);
        expect(await receiver.gainNs(sync)).toBe(0);
        const mostNs = (performance.now() - startMs) * 1e6;
        const ns = await receiver.gainNs(followUp);
        expect(ns).toBeLessThan(mostNs);
        return ns;
      });
      expect(gainNs).toBeGreaterThan(QUEUED_NS);
    }
  });
});

describe('a Follow_Up', () => {
  it.each([
    ['never came', () => []],
    ['is of another domain', (sequenceId) => [syncPair({ sequenceId, domain: 1 })[0]]],
  ])('leaves unchanged if its Sync %s', async (_, othersOf) => {
    await rig.clock.configure({ lan0: {}, lan1: {} }, TWO_STEP);
    const [sender, , receiver] = hosts();
    const [, followUp] = syncPair();
    const messages = [...othersOf(lastSequenceId), followUp];

    sender.send(...messages);

    for (const message of messages) expect(await receiver.gainNs(message)).toBe(0);
    expect(rig.clock.counted('ptp')['lan1 no_state']).toBe(1);
  });

  it('does not take the Sync of another VLAN', async () => {
    await rig.clock.configure({ lan0: {}, lan1: {} }, TWO_STEP);
    const [sync, followUp] = syncPair();

    for (const [vlans, message] of [
      [[], sync],
      [[ETHER_TYPE.vlan], followUp],
    ]) {
      const [sender, , receiver] = hosts({ ...IPV4, vlans });
      sender.send(message);
      expect(await receiver.gainNs(message)).toBe(0);
    }
  });

  it('is counted when the next Sync overtakes it', async () => {
    await rig.clock.configure({ lan0: {}, wan0: {} }, TWO_STEP);
    const [sender, receiver] = hosts();

    for (let pairs = 0; pairs < 3; pairs++) {
      const [first, second] = [syncPair(), syncPair({ sequenceId: lastSequenceId + 1 })];
      for (let times = 0; times < 2; times++) sender.fillQueue();
      sender.send(...first, second[0]);
      for (const message of [first[0], second[0], first[1]]) await receiver.gainNs(message);
    }

    expect(rig.clock.counted('ptp')['wan0 overtaken']).toBeGreaterThanOrEqual(2);
  });

  it('stops waiting where no Sync is ever seen at the driver', async () => {
    const { ns } = rig.router;
    // Its copy for another port could reuse the dropped Sync's skb, and be taken for it.
    ns.ip('link set wan0 nomaster');
    onTestFinished(() => void ns.ip('link set wan0 master br0'));
    ns.tc(
      'qdisc add dev lan1 root handle 1: htb',
      'class add dev lan1 parent 1: classid 1:1 htb rate 1gbit quantum 1514',
      'qdisc add dev lan1 parent 1:1 pfifo limit 0',
      `filter add dev lan1 parent 1: protocol ip u32 match ip dport ${PTP_EVENT_PORT} 0xffff flowid 1:1`,
    );
    onTestFinished(() => void ns.tc('qdisc del dev lan1 root'));
    await rig.clock.configure({ lan0: {}, lan1: {} }, TWO_STEP);
    const [sender, , receiver] = hosts();
    const takenMs = async () => {
      const startMs = performance.now();
      const [sync, followUp] = syncPair();
      sender.send(sync, followUp);
      await receiver.gainNs(followUp);
      return performance.now() - startMs;
    };

    expect(await takenMs()).toBeGreaterThan(900);
    expect(await medianOfThree(takenMs)).toBeLessThan(500);
    expect(rig.clock.counted('ptp')).toEqual({ 'lan1 two_step': 4, 'lan1 incomplete': 4 });
  });
});
