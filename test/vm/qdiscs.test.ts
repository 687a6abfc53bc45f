import { describe, expect, it } from 'vitest';
import { sendMessage } from '../../host/udp/message.js';
import { encodeSocketAddress } from '../../host/udp/socket-address.js';
import { SOL_SOCKET } from '../../host/udp/socket-options.js';
import { routed, shapeOnIfb, waitFor } from '../../lab/index.js';
import { expectMostCorrected, queuedTrip, SLOW_RATE } from '../network/support/queue.js';
import { IP_VERSIONS, LAN_TO_WAN, likeWires, MODES, useRig } from '../network/support/rig.js';
import { expectFirstButPaced } from '../network/support/shaper.js';
import { expectCorrected, expectUntouched, REQUEST } from '../network/support/stamps.js';
import { stations } from '../network/support/station.js';
import { refuseKind } from '../support/missing-kind.js';
import { expectTransit } from './support/checks.js';
import { expectNothingHeld, fqTotals, STRICT_FQ } from './support/fq.js';

const SO_TXTIME = 61;
const CLOCK_MONOTONIC = 1;

describe('a queue', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(routed(lab));
    return { ...topology, queue: shapeOnIfb(topology.router.wan) };
  });

  async function expectWaitCounted(queue): Promise<void> {
    await rig.clock.configure({ lan0: {}, wan0: { queue } });
    for (const ip of IP_VERSIONS) {
      const trip = await queuedTrip(...stations(rig.client, rig.server, ip));
      expectCorrected(trip, LAN_TO_WAN);
      expectMostCorrected(trip);
    }
  }

  const bulkPackets = (kind) =>
    JSON.parse(rig.router.ns.run('tc', '-s', '-j', 'qdisc')).find((it) => it.kind === kind).packets;

  it('has cake below the htb when given as a rate, and timing packets go first', async () => {
    await rig.clock.configure({ lan0: {}, wan0: { queue: { rate: '1mbit' } } });
    await rig.clock.configure({ lan0: {}, wan0: { queue: { rate: '64kbit' } } });

    await expectFirstButPaced(rig, 64e3);

    expect(rig.router.ns.run('tc', 'qdisc')).toMatch(
      /cake 7d: .* parent 7b:20 bandwidth unlimited/,
    );
    expect(bulkPackets('cake')).toBeGreaterThanOrEqual(20);
  });

  it('has fq_codel there on a kernel without cake', async () => {
    await rig.clock.configure({ lan0: {}, wan0: {} });
    refuseKind('cake');
    await rig.clock.configure({ lan0: {}, wan0: { queue: { rate: '1mbit' } } });
    await rig.clock.configure({ lan0: {}, wan0: { queue: { rate: '64kbit' } } });

    await expectFirstButPaced(rig, 64e3);

    expect(rig.router.ns.run('tc', 'qdisc')).toMatch(/fq_codel 7e: .* parent 7d:1 .* target 287ms/);
    expect(bulkPackets('fq_codel')).toBeGreaterThanOrEqual(20);
  });

  it.each([
    ['fq_codel', 'fq_codel'],
    ['fq', STRICT_FQ],
    ['cake', 'cake'],
  ])("counts the wait in the operator's %s, below a shaper", async (_, qdisc) => {
    const dev = `dev ${rig.queue.device}`;
    rig.router.ns.tc(
      `qdisc delete ${dev} root`,
      `qdisc add ${dev} root handle 1: tbf rate ${SLOW_RATE} burst 2kb limit 1mb`,
      `qdisc add ${dev} parent 1:1 ${qdisc}`,
    );

    await expectWaitCounted(rig.queue);

    expect(fqTotals(rig.router.ns).drops).toBe(0);
  });
});

describe('fq on the egress device', () => {
  const rig = useRig((lab) => {
    const topology = likeWires(routed(lab));
    topology.router.ns.tc(`qdisc add dev wan0 root ${STRICT_FQ}`);
    return topology;
  });

  it.each(MODES)('holds nothing back on a managed port, in mode %s', async (mode) => {
    await rig.clock.configure({ lan0: { mode }, wan0: { mode } });

    await expectTransit(rig, 'lan0');
    expectNothingHeld(rig.router.ns);
  });

  it.each(['tc', 'xdp'])('holds nothing back on an unmanaged one, in mode %s', async (mode) => {
    await rig.clock.configure({ lan0: { mode } });

    for (const ip of IP_VERSIONS) {
      const [from, to] = stations(rig.client, rig.server, ip);
      for (let sent = 0; sent < 20; sent++) expectUntouched(await from.carry(to));
    }
    expectNothingHeld(rig.router.ns);
  });

  // This also shows that the tests above would notice a time in the future.
  it("still sees the time that one of the router's sockets has set", async () => {
    await rig.clock.configure({ lan0: {}, wan0: {} });
    const [{ endpoint }, to] = stations(rig.router.wan, rig.server);
    endpoint.setOption(
      [SOL_SOCKET, SO_TXTIME],
      Buffer.from(Int32Array.of(CLOCK_MONOTONIC, 0).buffer),
    );
    const data = Buffer.from(BigUint64Array.of(process.hrtime.bigint() + 60_000_000_000n).buffer);
    const inOneMinute = { level: SOL_SOCKET, type: SO_TXTIME, data };

    sendMessage(endpoint['fd'], REQUEST, encodeSocketAddress(to.address), 0, inOneMinute);

    await waitFor('fq to act on the time', () => fqTotals(rig.router.ns).drops === 1);
  });
});
