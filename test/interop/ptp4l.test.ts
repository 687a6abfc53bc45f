import { describe, expect, it } from 'vitest';
import { median } from '../../host/statistics.js';
import { bridged, routed, shapeOnIfb, shapePort, startCrossTraffic } from '../../lab/index.js';
import { Ptp4l, type Ptp4lOptions } from '../../lab/stock/index.js';
import { likeWires, useRig } from '../network/support/rig.js';
import { ACCURACY_NS } from '../support/accuracy.js';

/** The bursts queue up to 100 ms, which uncorrected adds about 40 ms to the median round trip. */
const QUEUE_MS = 100;
/** ptp4l reports once a second. */
const MEASUREMENTS = 9;
const TRANSPORTS = ['UDPv4', 'UDPv6', 'L2'] as const;

async function congest({ client, server, clock, queue }) {
  await clock.configure({ lan0: {}, wan0: { queue } }, { protocols: { ptp: true } });
  return startCrossTraffic(client, server, { queueMs: QUEUE_MS });
}

/** Starts a pair of daemons, and gives the medians of what the second one measures. */
async function follow(serverHost, clientHost, options: Ptp4lOptions, count = MEASUREMENTS) {
  await Ptp4l.server(serverHost, options);
  const ptp4l = await Ptp4l.client(clientHost, options);
  const measurements = await ptp4l.nextMeasurements(count);
  return {
    options,
    offsetNs: median(measurements.map(({ offsetNs }) => Math.abs(offsetNs))),
    delayNs: median(measurements.map(({ delayNs }) => delayNs)),
  };
}

function expectAccurate({ options, offsetNs, delayNs }) {
  const which = JSON.stringify(options);
  expect(offsetNs, which).toBeLessThan(ACCURACY_NS);
  // A correction that was too large, or was applied twice, would make the delay negative.
  expect(delayNs, which).toBeGreaterThan(0);
  expect(delayNs / 2, which).toBeLessThan(ACCURACY_NS);
}

const withQueue = (topology) => ({
  ...likeWires(topology),
  queue: shapeOnIfb(topology.router.wan),
});

describe('ptp4l across a congested bridge', () => {
  const rig = useRig((lab) => withQueue(bridged(lab)));

  it('keeps time on every transport, whether its Sync or its Delay_Req waits', async () => {
    const traffic = await congest(rig);
    const pairs = TRANSPORTS.flatMap((transport) => [
      follow(rig.client, rig.server, { transport, domain: 0 }),
      follow(rig.server, rig.client, { transport, domain: 1 }),
    ]);

    (await Promise.all(pairs)).forEach(expectAccurate);

    await traffic.stop();
    // Over Ethernet, general messages are counted too. None that ptp4l sends is malformed.
    expect(Object.keys(rig.clock.counted('ptp')).sort()).toEqual([
      'lan0 corrected',
      'lan0 other_mode',
      'wan0 corrected',
      'wan0 other_mode',
    ]);
  });
});

describe('ptp4l across a two-step bridge', () => {
  const rig = useRig((lab) => likeWires(bridged(lab)));

  it("keeps time behind the operator's qdisc, with no queue", async () => {
    const { client, server, router, clock } = rig;
    shapePort(router.wan);
    await clock.configure(
      { lan0: {}, wan0: {} },
      { protocols: { ptp: true }, ptp: { twoStep: true } },
    );
    // Shorter than the 62 ms between two Syncs.
    const traffic = await startCrossTraffic(client, server, { queueMs: 30 });
    const pairs = TRANSPORTS.flatMap((transport) => [
      follow(client, server, { transport, domain: 0 }),
      follow(server, client, { transport, domain: 1 }),
    ]);

    (await Promise.all(pairs)).forEach(expectAccurate);

    await traffic.stop();
    expect(clock.counted('ptp')['wan0 two_step']).toBeGreaterThan(0);
  });
});

describe('ptp4l across a congested router', () => {
  const rig = useRig((lab) => withQueue(routed(lab)));

  it('keeps time by unicast', async () => {
    const { client, server, clock } = rig;
    const traffic = await congest(rig);
    const pairs = [
      follow(client, server, { transport: 'UDPv4', unicast: client.ipv4 }),
      follow(server, client, { transport: 'UDPv6', unicast: server.ipv6 }),
    ];

    (await Promise.all(pairs)).forEach(expectAccurate);

    await traffic.stop();
    expect(Object.keys(clock.counted('ptp')).sort()).toEqual(['lan0 corrected', 'wan0 corrected']);
  });
});

describe.each([true, false])('ptp4l on the router itself, with ptp: %s', (ptp) => {
  const rig = useRig((lab) => withQueue(routed(lab)));

  it('gets its transmit timestamps on a port with a queue', async () => {
    const { router, server, clock, queue } = rig;
    await clock.configure({ lan0: {}, wan0: { queue } }, { protocols: { ptp } });
    const pairs = TRANSPORTS.map((transport) => follow(router.wan, server, { transport }, 1));

    // Without the timestamp of its Sync, a server sends no Follow_Up, and nothing is measured.
    for (const { delayNs } of await Promise.all(pairs)) expect(delayNs).toBeGreaterThan(0);
  });
});
