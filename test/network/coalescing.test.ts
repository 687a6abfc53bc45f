import { describe, expect, it } from 'vitest';
import { UDP_SEGMENT } from '../../host/udp/socket-options.js';
import { routed, setOffloads } from '../../lab/index.js';
import { slowQueue } from './support/queue.js';
import { IP_VERSIONS, LAN_TO_WAN, likeWires, MODES, useRig, VETH_FORWARDS } from './support/rig.js';
import { expectCorrected, REQUEST, stampOf } from './support/stamps.js';
import { stations } from './support/station.js';

/** Together they are larger than the burst of the queue's shaper, which then cuts them apart. */
const REQUESTS = Array.from({ length: 40 }, (_, serial) => {
  const request = Buffer.from(REQUEST);
  request.writeUInt32BE(serial, 44);
  return request;
});

const rig = useRig((lab) => {
  const topology = likeWires(routed(lab));
  return { ...topology, queue: slowQueue(topology.router.wan) };
});

/** Sends the requests in one call. All must arrive valid. Returns how many were corrected. */
async function sendTrain(ip) {
  const [from, to] = stations(rig.client, rig.server, ip);
  from.endpoint.setOption(UDP_SEGMENT, REQUEST.length);
  from.endpoint.send(Buffer.concat(REQUESTS), to.address);

  const arrivals = await to.inbox.take(REQUESTS.length);
  arrivals.forEach(({ data }, serial) => {
    if (stampOf(data).pathId === 0) expect(data).toEqual(REQUESTS[serial]);
    else expectCorrected({ data }, LAN_TO_WAN, REQUESTS[serial]);
  });
  return arrivals.filter(({ data }) => stampOf(data).pathId !== 0).length;
}

describe.each([
  { by: 'UDP_SEGMENT', gro: false, list: false },
  { by: 'GRO', gro: true, list: false },
  { by: 'GRO into a list', gro: true, list: true },
])('datagrams merged by $by', ({ gro, list }) => {
  async function configure(mode, queue?) {
    const { client, router, clock } = rig;
    await clock.configure({ lan0: { mode }, wan0: { ...(queue && { queue }) } });
    // With XDP on its peer, a veth has no segmentation offload to switch.
    if (mode === 'tc') setOffloads(client, { udpSegmentation: !gro });
    setOffloads(router.lan, { gro, udpGroForwarding: gro });
    router.ns.run('ethtool', '-K', 'lan0', 'rx-gro-list', list ? 'on' : 'off');
  }

  it.each(MODES)('all arrive in mode %s, each corrected or counted', async (mode) => {
    await configure(mode);

    const corrected = (await sendTrain('ipv4')) + (await sendTrain('ipv6'));

    const coalesced = 2 * REQUESTS.length - corrected;
    expect({ 'wan0 corrected': 0, 'wan0 coalesced': 0, ...rig.clock.counted() }).toEqual({
      'wan0 corrected': corrected,
      'wan0 coalesced': coalesced,
    });
    if (mode === 'tc') expect(coalesced).toBeGreaterThan(0);
    if (mode === 'xdp-forward' && VETH_FORWARDS) expect(coalesced).toBe(0);
  });

  it.each(IP_VERSIONS)('are corrected once a shaper has cut them apart, over %s', async (ip) => {
    await configure('tc', rig.queue);

    expect(await sendTrain(ip)).toBe(REQUESTS.length);
    expect(rig.clock.counted()).toEqual({ 'wan0 corrected': REQUESTS.length });
  });
});
