// Harm that ntptc once did to a router, each with the right value.
import { describe, expect, it } from 'vitest';
import { NTP_PORT } from '../../host/ntp/packet.js';
import { routed } from '../../lab/index.js';
import { useRig } from '../network/support/rig.js';
import { Station } from '../network/support/station.js';
import type { Case, Feature } from './case.js';
import { compare } from './compare.js';
import { LIMIT_BURST } from './features/nftables.js';
import { kernelHas } from './kernel.js';
import { Ntptc } from './ntptc.js';
import { run } from './run.js';
import { streamNamed, STREAMS } from './traffic/streams.js';

const QUEUE = { queue: { rate: '5mbit' } };
/** What a stream of bulk traffic sends in a run. */
const BULK_PACKETS = 12;
const FORWARDED = 'bulk client>server ipv4';
const OWN = 'bulk router>server ipv4';

/** What arrives of a stream at its destination, with the other streams' traffic around it. */
async function arrivalsOf(name: string, setting: Case) {
  const stream = streamNamed(name);
  const others = STREAMS.filter(({ content }) => content === 'bulk');
  const { arrivals, faults } = await run(setting, new Ntptc(setting), [
    ...new Set([...others, stream]),
  ]);
  expect(faults).toEqual([]);
  return arrivals.filter((it) => it.stream === stream && it.at === stream.to);
}

describe.each(['tcx', 'classic'].filter(kernelHas))('with a queue and %s attachment', (flavour) => {
  const classic = flavour === 'classic';

  describe.each(['before', 'running'] as const)('and a feature that is added %s', (when) => {
    const beside = (feature: Omit<Feature, 'when' | 'device'>): Case => ({
      shape: {},
      config: { ports: { lan0: {}, wan0: QUEUE } },
      classic,
      features: [{ ...feature, when, device: 'wan0' } as Feature],
    });
    const egressRule = (action: string) =>
      beside({ kind: 'nftables', hook: 'netdev egress', action, streams: 'all' });

    it.each(['root', 'clsact'])(
      "all passes the operator's redirect to an IFB on the %s",
      async (on) => {
        const setting = beside({ kind: 'egressIfb', on, match: 'u32' });

        expect(await arrivalsOf(FORWARDED, setting)).toHaveLength(BULK_PACKETS);
      },
    );

    it("an egress chain that accepts by skuid lets the router's own packets out", async () => {
      expect(await arrivalsOf(OWN, egressRule('skuid'))).toHaveLength(BULK_PACKETS);
    });

    it('an egress rule with a limit lets its whole burst out', async () => {
      expect(await arrivalsOf(FORWARDED, egressRule('limit'))).toHaveLength(LIMIT_BURST);
    });

    it.each(['classic', 'tcx', 'tcx first'].filter(kernelHas))(
      'a %s program pushes one VLAN tag',
      async (as) => {
        const setting = beside({
          kind: 'program',
          hook: 'egress',
          as,
          action: 'push_tag',
          streams: 'all',
        });

        const arrivals = await arrivalsOf(FORWARDED, setting);

        expect(arrivals.map(({ headers }) => headers.match(/vlan/g)?.length)).toEqual(
          Array(BULK_PACKETS).fill(1),
        );
      },
    );
  });

  it.each(['ipv4', 'ethernet'])(
    'on a bridge, no Sync over %s overtakes a Follow_Up',
    async (over) => {
      const config = { ports: { lan0: QUEUE, wan0: {} }, protocols: { ptp: true } };
      const setting = { shape: { bridged: true }, config, classic, features: [] };

      const arrivals = await arrivalsOf(`ptp server>client ${over}`, setting);

      const types = arrivals.map(({ payload }) => (payload[0] ? 'Follow_Up' : 'Sync'));
      expect(types).toEqual(Array(6).fill(['Sync', 'Follow_Up']).flat());
    },
  );
});

describe("a VPN on the router's own port 123", () => {
  const rig = useRig(routed);

  it('is shaped like other traffic', async () => {
    // Where the shaper has cake, that drops a few of so long a burst.
    const [SENT, PACKETS, PAYLOAD] = [50, 40, Buffer.alloc(1200, 1)];
    await rig.clock.configure({ lan0: {}, wan0: QUEUE });
    const vpn = new Station(rig.router.ns, rig.router.wan.ipv4, NTP_PORT);
    const peer = new Station(rig.server.ns, rig.server.ipv4, NTP_PORT);

    const startMs = performance.now();
    for (let sent = 0; sent < SENT; sent++) vpn.endpoint.send(PAYLOAD, peer.address);
    await peer.inbox.take(PACKETS);

    // A busy machine can only make the rate lower.
    const bitsPerSecond = (8000 * PACKETS * PAYLOAD.length) / (performance.now() - startMs);
    expect(bitsPerSecond).toBeLessThan(5.5e6);
  });
});

const ownSocketRule = { kind: 'nftables', hook: 'netdev egress', action: 'skuid', streams: 'own' };
const egressIfb = { kind: 'egressIfb', on: 'clsact', match: 'u32' };
const SERVERS = { role: 'servers' };

it.each(
  Object.entries({
    'two queues above a tunnel': {
      shape: { bridged: true, wan: { layers: ['vxlan'] } },
      config: { ports: { wan1: QUEUE, br0: QUEUE } },
      features: [],
    },
    'two queues below a tunnel that has one too': {
      shape: { wan: { layers: ['macvlan', 'vxlan'] } },
      config: { ports: { wan0: QUEUE, wan1: QUEUE, wan2: QUEUE } },
      features: [],
    },
    'a queue.device above a rule that needs the socket': {
      shape: { wan: { layers: ['bridge'] } },
      config: { ports: { wan1: { queue: { device: 'q' } } } },
      features: [{ ...ownSocketRule, when: 'before', device: 'wan0' }],
    },
    "a role below the operator's IFB": {
      shape: { wan: { layers: ['macvlan'] } },
      config: { ports: { wan0: SERVERS, wan1: SERVERS } },
      features: [{ ...egressIfb, when: 'before', device: 'wan1' }],
    },
    'a role beside an IFB that the daemon has not seen': {
      shape: {},
      config: { ports: { wan0: SERVERS } },
      features: [{ ...egressIfb, when: 'stopped', device: 'wan0' }],
    },
  }),
)("the router's own packets are unharmed by %s", async (_, setting) => {
  expect(await compare(setting as Case)).toMatchObject({ differences: [], isVoid: false });
});

it.each(['tcx', 'classic'].filter(kernelHas))(
  'behind a download shaper with %s attachment, all rules and programs meet a packet once',
  async (flavour) => {
    const on = (device: string, feature) => ({
      when: 'running',
      device,
      streams: 'all',
      ...feature,
    });
    const { differences, isVoid } = await compare({
      shape: { lan: { tun: true } },
      config: {
        ports: {
          lan0: { queue: { ingressRate: '5mbit' } },
          wan0: { queue: { ingressRate: '5mbit' } },
        },
      },
      classic: flavour === 'classic',
      features: [
        on('wan0', { kind: 'nftables', hook: 'netdev ingress', action: 'count' }),
        on('lan0', { kind: 'nftables', hook: 'netdev egress', action: 'count' }),
        on('wan0', { kind: 'program', hook: 'ingress', as: 'classic', action: 'set_mark' }),
        on('lan0', { kind: 'program', hook: 'ingress', as: 'classic', action: 'count' }),
        on('wan0', { kind: 'tap' }),
      ],
    });
    expect({ differences, isVoid }).toEqual({ differences: [], isVoid: false });
  },
);

it.each([
  ['NAT64 and TPROXY', [{ kind: 'translator', role: 'both' }, { kind: 'tproxy' }]],
  [
    'bpf_redirect_peer',
    [{ kind: 'delivery', hook: 'ingress', as: 'classic', helper: 'bpf_redirect_peer' }],
  ],
])('roles, holds and shapers do not disturb %s', async (_, features) => {
  const { differences, isVoid } = await compare({
    shape: { lan: { noOffload: true } },
    config: {
      ports: {
        lan0: { role: 'clients', ingressLatency: '3ms' },
        wan0: { role: 'servers', queue: { rate: '20mbit', ingressRate: '20mbit' } },
      },
    },
    features: features.map((it) => ({ ...it, when: 'running', device: 'wan0' })),
  });
  expect({ differences, isVoid }).toEqual({ differences: [], isVoid: false });
});
