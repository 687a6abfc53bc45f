import { beforeEach, describe, expect, it } from 'vitest';
import { addAddresses, addVeth, routed, waitFor, type Host, type Lab } from '../../lab/index.js';
import { NTP_HEADER_SIZE } from '../../lab/packets/ntp-packets.js';
import { frame } from '../../lab/packets/packets.js';
import { fillQueue, queuesDrained, SLOW_RATE, slowQueue } from './support/queue.js';
import { openWire } from './support/raw.js';
import {
  clientToServer,
  forwardedByStack,
  IP_VERSIONS,
  LAN_TO_WAN,
  useRig,
  IF_VETH_FORWARDS,
  type Ports,
} from './support/rig.js';
import { expectCorrected, REQUEST, requestOfSize } from './support/stamps.js';
import { Station, stations } from './support/station.js';

const WAN_MTU = 1280;
const DONT_FRAGMENT = 0x4000;
const ETHERNET_HEADER_SIZE = 14;
const FAMILIES = {
  ipv4: { any: '0.0.0.0', allHosts: '224.0.0.1', size: 20, expired: 11, tooBig: 3 },
  ipv6: { any: '::', allHosts: 'ff02::1', size: 40, expired: 3, tooBig: 2 },
};

/**
 * Ends `wan0` at `relay0`, in the router's own namespace, and bridges that to the server. An XDP
 * program on `relay0` lets `wan0` transmit XDP frames, which ntptc can see on every kernel.
 */
function relayed(lab: Lab) {
  const { router, server: old, ...rest } = routed(lab, { offloads: { txChecksum: false } });
  old.ns.ip(`link set eth0 netns ${router.ns.name} name relay0`);
  const [eth0] = addVeth([old.ns, 'eth0'], [router.ns, 'relay1']);
  const server = addAddresses(eth0, 1, 2);
  const leadTo = (host: Host, device: string) =>
    IP_VERSIONS.flatMap((ip) => [
      `neighbour replace ${host[ip]} lladdr ${host.mac} dev ${device}`,
      `route add default via ${host[ip]}`,
    ]);
  server.ns.ip(...leadTo(router.wan, 'eth0'));
  router.ns.ip(
    'link add br0 type bridge mcast_snooping 0',
    ...['relay0', 'relay1'].map((name) => `link set ${name} master br0 up`),
    'link set br0 up',
    `link set wan0 mtu ${WAN_MTU}`,
    // With a default route, a careless look-up finds a way out for every address.
    ...leadTo(server, 'wan0'),
  );
  return { ...rest, router, server, device: slowQueue(router.wan), rate: { rate: SLOW_RATE } };
}

const rig = useRig(relayed);

const configure = (changes: Ports = {}) =>
  rig.clock.configure({
    lan0: { mode: 'xdp-forward' },
    wan0: {},
    relay0: { mode: 'xdp' },
    ...changes,
  });
const quotesRequest = (bytes) => bytes.includes(REQUEST.subarray(0, NTP_HEADER_SIZE));

beforeEach(() => configure());

describe.each(IP_VERSIONS)('xdp-forward over %s', IF_VETH_FORWARDS, (ip) => {
  const family = FAMILIES[ip];
  const fullSize = WAN_MTU - family.size - 8;

  /** Sends a frame from the client, and returns the inbox for frames that quote it. */
  function inject(payload, options = {}) {
    const wire = openWire(rig.client, quotesRequest);
    wire.send(frame(payload, { ...clientToServer(rig, ip), ...options }));
    return wire.inbox;
  }

  const icmpType = (bytes) => bytes[ETHERNET_HEADER_SIZE + family.size];

  /** Carries a request to the server, and tells who forwarded it. */
  async function forwarder(from, to) {
    const before = forwardedByStack(rig.router.ns);
    expectCorrected(await from.carry(to), LAN_TO_WAN);
    return forwardedByStack(rig.router.ns) > before ? 'stack' : 'xdp';
  }

  it('writes the same headers as the stack', async () => {
    const [, to] = stations(rig.client, rig.server, ip);
    const { inbox } = openWire(rig.server, quotesRequest);

    inject(REQUEST, { ttl: 2 });

    const expected = frame(REQUEST, {
      ...clientToServer(rig, ip),
      ...{ ttl: 1, sourceMac: rig.router.wan.mac, destinationMac: rig.server.mac },
    });
    expectCorrected({ data: await inbox.next() }, LAN_TO_WAN, expected);
    expectCorrected(await to.inbox.next(), LAN_TO_WAN);
  });

  it.each(['rate', 'device'])('overtakes a queue given as a %s', async (kind) => {
    await configure({ wan0: { queue: rig[kind] } });
    const [from, to] = stations(rig.client, rig.server, ip);

    fillQueue(from, to);
    const trip = await from.carry(to);

    await waitFor('ballast behind the request', () => to.lastBallastAtNs > trip.receivedAtNs!);
    await queuesDrained(rig.router.ns);
    expectCorrected(trip, LAN_TO_WAN);
  });

  it('leaves an expiring packet to the stack, which reports it', async () => {
    expect(icmpType(await inject(REQUEST, { ttl: 1 }).next())).toBe(family.expired);
    expect(rig.clock.counted()).toEqual({});
  });

  it('leaves a packet that is too big to the stack, which reports it', async () => {
    const replies = inject(requestOfSize(fullSize + 4), { ipv4Fragment: DONT_FRAGMENT });

    expect(icmpType(await replies.next())).toBe(family.tooBig);
    expect(rig.clock.counted()).toEqual({});
  });

  it('loses no packet near the MTU', async () => {
    const [, to] = stations(rig.client, rig.server, ip);

    for (let size = fullSize - 48; size <= fullSize; size += 4) {
      const request = requestOfSize(size);
      inject(request, { ipv4Fragment: DONT_FRAGMENT });
      expectCorrected(await to.inbox.next(), LAN_TO_WAN, request);
    }
  });

  it('leaves a packet to the stack until its neighbour is resolved', async () => {
    rig.router.ns.ip(`neighbour del ${rig.server[ip]} dev wan0`);
    const [from, to] = stations(rig.client, rig.server, ip);

    expect([await forwarder(from, to), await forwarder(from, to)]).toEqual(['stack', 'xdp']);
  });

  it.each([
    ["the router's far address", () => rig.router.wan[ip]],
    ['a multicast group', () => family.allHosts],
  ])('delivers locally what is sent to %s', async (_, destination) => {
    const local = new Station(rig.router.ns, family.any, 123);
    local.endpoint.joinGroup(family.allHosts, { interface: 'lan0' });

    inject(REQUEST, { destination: destination() });

    expect((await local.inbox.next()).data).toEqual(REQUEST);
    expect(rig.clock.counted()).toEqual({});
  });

  it('leaves a packet to the stack if its egress port cannot transmit XDP frames', async () => {
    await configure({ relay0: { mode: 'tc' } });

    expect(await forwarder(...stations(rig.client, rig.server, ip))).toBe('stack');
  });
});

it('xdp-forward lets the stack fragment an IPv4 packet, which arrives unchanged', async () => {
  const [, to] = stations(rig.client, rig.server);
  const request = requestOfSize(1400);

  openWire(rig.client).send(frame(request, clientToServer(rig, 'ipv4')));

  expect((await to.inbox.next()).data).toEqual(request);
  expect(rig.clock.counted()).toEqual({ 'wan0 fragment': 1 });
});
