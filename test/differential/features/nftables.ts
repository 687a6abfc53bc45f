// A table of nftables with one chain. It records what it sees, and then acts on the selected streams.
import type { Case, Feature } from '../case.js';
import { ROUTER_UID } from '../network/sockets.js';
import {
  leadsOf,
  MARK,
  PRIORITY,
  selected,
  streamOfLead,
  type Selection,
  type Stream,
} from '../traffic/streams.js';
import { anySelection, describeContext, oneOf, type Kind, type Sighting } from './feature.js';

const LEAD = '@nh,0,16';
export const LIMIT_BURST = 5;

const matching = (streams: Stream[]) => `${LEAD} { ${streams.flatMap(leadsOf).join(', ')} }`;

const ACTIONS = {
  count: () => [],
  mark: (streams) => [`${matching(streams)} meta mark set ${MARK}`],
  priority: (streams) => [
    `${matching(streams)} meta priority set 1:${(PRIORITY & 0xffff).toString(16)}`,
  ],
  drop: (streams) => [`${matching(streams)} drop`],
  skuid: (streams) => [`meta skuid ${ROUTER_UID} accept`, `${matching(streams)} drop`],
  // One bucket for each stream that is always in order, so that the same packets pass in every run.
  limit: (streams) =>
    streams
      .filter(({ content, answers }) => content !== 'ptp' && !answers)
      .map((it) => `${matching([it])} limit rate over 1/hour burst ${LIMIT_BURST} packets drop`),
} satisfies Record<string, (streams: Stream[]) => string[]>;

const IP_HOOKS = ['prerouting', 'input', 'forward', 'output', 'postrouting'];
const HOOKS = [
  ...Array<string>(6).fill('netdev egress'),
  ...Array<string>(2).fill('netdev ingress'),
  ...['inet', 'bridge'].flatMap((family) => IP_HOOKS.map((hook) => `${family} ${hook}`)),
];

/** nft shows a priority as tc shows a class. */
function parsePriority(shown: string): number {
  if (shown === 'none') return 0;
  const [major, minor] = shown.split(':').map((it) => parseInt(it, 16));
  return major * 0x1_0000 + minor;
}

function sightingsIn(listing: string): Sighting[] {
  const elements = (set: string) => new RegExp(`set ${set} \\{[^}]*`).exec(listing)![0];
  return ['owned', 'ownerless'].flatMap((set) =>
    [...elements(set).matchAll(/(\w+) \. (\w+) \. (\S+) counter packets (\d+)/g)].flatMap(
      ([, lead, mark, priority, count]) => {
        const stream = streamOfLead(Number(lead));
        const context = describeContext(set === 'owned', Number(mark), parsePriority(priority));
        return stream ? [{ stream, context, count: Number(count) }] : [];
      },
    ),
  );
}

/** For a packet from an ingress IFB, the kernel skips that device's ingress hook and the next egress hook. */
export const isBehindIngressIfb = ({ hook, device }: Feature, { features }: Case): boolean =>
  features.some(
    (it) =>
      it.kind === 'ingressIfb' &&
      (hook === 'netdev egress' || (hook === 'netdev ingress' && it.device === device)),
  );

export const nftables: Kind<{ hook: string; action: keyof typeof ACTIONS; streams: Selection }> = {
  weight: 8,
  keys: () => ({
    hook: oneOf(...HOOKS),
    action: oneOf(...(Object.keys(ACTIONS) as (keyof typeof ACTIONS)[])),
    streams: anySelection(),
  }),
  // Such a chain has no effect on downloads without ntptc, so an operator would not rely on it.
  fits: (feature, setting) => feature.action === 'count' || !isBehindIngressIfb(feature, setting),
  apply({ device, hook: familyAndHook, action, streams }, { router, serial }) {
    const [family, hook] = familyAndHook.split(' ');
    const table = `table ${family} operator${serial}`;
    const key = `${LEAD} . meta mark . meta priority`;
    router.run(
      'nft',
      `${table} {
        set owned { typeof ${key}; flags dynamic; size 1024; }
        set ownerless { typeof ${key}; flags dynamic; size 1024; }
        chain record {
          meta skuid ${ROUTER_UID} update @owned { ${key} counter } return
          update @ownerless { ${key} counter }
        }
        chain rules {
          type filter hook ${hook} ${family === 'netdev' ? `device ${device}` : ''} priority ${serial}
          jump record
          ${ACTIONS[action](selected(streams)).join('\n')}
        }
      }\n`,
    );
    return () => sightingsIn(router.run('nft', `list ${table}`));
  },
};
