import { afterEach, describe, expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { expectAccurate, sampleMany } from '../support/accuracy.js';
import { addVeth, connectSubnet, natted, routed, waitFor } from '../../lab/index.js';
import {
  fillQueue,
  QUEUED_NS,
  queuedTrip,
  queuesDrained,
  SLOW_RATE,
  slowQueue,
} from './support/queue.js';
import { IDS, IP_VERSIONS, LAN_TO_WAN, likeWires, useRig } from './support/rig.js';
import { expectCorrected, expectUntouched, REQUEST } from './support/stamps.js';
import { Station, stations, tripOf } from './support/station.js';

describe('a router with a full egress queue', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(routed(lab));
    return { ...topology, device: slowQueue(topology.router.wan), rate: { rate: SLOW_RATE } };
  });

  afterEach(() => queuesDrained(rig.router.ns));

  describe.each(['rate', 'device'])('given as a %s', (kind) => {
    it.each(['tc', 'xdp'])('counts the wait in mode %s', async (mode) => {
      await rig.clock.configure({ lan0: { mode }, wan0: { mode, queue: rig[kind] } });

      for (const ip of IP_VERSIONS) {
        const [from, to] = stations(rig.client, rig.server, ip);
        // In ntptc's own shaper the request goes first, and waits only for the packet on the wire.
        const trips = await sampleMany(async () => {
          await queuesDrained(rig.router.ns);
          fillQueue(from, to, 24);
          return from.carry(to);
        });
        for (const trip of trips) expectCorrected(trip, LAN_TO_WAN);
        expect(median(trips.map(({ delayNs }) => delayNs))).toBeGreaterThan(2e6);
        expectAccurate(trips.map(({ delayNs, correctionNs }) => delayNs - correctionNs));
      }
    });

    it('counts a packet once, though it passes the egress hook twice', async () => {
      await rig.clock.configure({ lan0: {}, wan0: { queue: rig[kind] } });
      const [from, to] = stations(rig.client, rig.server);

      await from.carry(to);

      expect(rig.clock.counted()).toEqual({ 'wan0 corrected': 1 });
    });
  });

  it('leaves a packet alone whose wait passes the limit', async () => {
    const wan0 = { queue: rig.device, maxCorrection: '1ms' };
    await rig.clock.configure({ lan0: {}, wan0 });
    const [from, to] = stations(rig.client, rig.server);

    const trips = await sampleMany(() => queuedTrip(from, to));

    const late = trips.filter(({ delayNs }) => delayNs > QUEUED_NS);
    for (const trip of late) expectUntouched(trip);
    expect(rig.clock.counted()['wan0 over_limit']).toBeGreaterThanOrEqual(late.length);
  });
});

describe('two clients behind a NAT that send the same payload from the same port', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(natted(lab));
    const link = addVeth([lab.namespace('twin'), 'eth0'], [topology.router.ns, 'lan1']);
    const [twin, lan1] = connectSubnet(...link, 7);
    twin.ns.ip(`route add default via ${lan1.ipv4}`);
    return { ...topology, twin, queue: slowQueue(topology.router.wan) };
  });

  it.each(['tc', 'xdp'])('get their own times and IDs in mode %s', async (mode) => {
    const { client, twin, server, clock, queue } = rig;
    await clock.configure({ lan0: { mode }, lan1: { mode }, wan0: { queue } });
    const [first, to] = stations(client, server);
    const second = new Station(twin.ns, twin.ipv4, first.address.port);

    const pairs = await sampleMany(async () => {
      // The second joins the first in the queue when half of the ballast has gone.
      const half = to.ballastReceived + fillQueue(first, to) / 2;
      const sent = [first.send(REQUEST, to.address)];
      await waitFor('half of the ballast', () => to.ballastReceived >= half);
      // Should this process wake late, the queue is empty and its burst lets 16 ms of this through.
      fillQueue(second, to, 56);
      sent.push(second.send(REQUEST, to.address));
      const sentAtNs = await Promise.all(sent.map((inbox) => inbox.next()));
      return (await to.inbox.take(2)).map((it, at) => tripOf(it, sentAtNs[at]));
    });

    [IDS.lan0, IDS.lan1].forEach((id, at) => {
      const trips = pairs.map((pair) => pair[at]);
      for (const trip of trips) expectCorrected(trip, id + IDS.wan0);
      expect(median(trips.map(({ delayNs }) => delayNs))).toBeGreaterThan(QUEUED_NS);
      expectAccurate(trips.map(({ delayNs, correctionNs }) => delayNs - correctionNs));
    });
  });
});
