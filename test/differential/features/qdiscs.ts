// Root qdiscs.
import { NTP_PORT } from '../../../host/ntp/packet.js';
import { MARK } from '../traffic/streams.js';
import { oneOf, SHAPER, SOLE, type Kind } from './feature.js';

/** Active queue management is set so slow that it drops nothing, even if the machine stalls. */
const QDISCS = {
  pfifo: 'pfifo limit 1000',
  tbf: SHAPER,
  prio: 'prio',
  fq_codel: 'fq_codel target 10s interval 100s',
  cake: 'cake bandwidth 10mbit besteffort interplanetary',
};
export const FAIR_QDISCS: unknown[] = ['fq_codel', 'cake'];

export const qdisc: Kind<{ type: keyof typeof QDISCS }> = {
  weight: 2,
  keys: () => ({ type: oneOf('pfifo', 'tbf', 'prio', 'fq_codel', 'cake') }),
  claims: () => ({ root: SOLE }),
  apply: ({ device, type }, { router }) =>
    void router.tc(`qdisc replace dev ${device} root ${QDISCS[type]}`),
};

/** An htb whose class 1:10, which the traffic's `PRIORITY` names, goes before all else. */
export const htbCommands = (device: string): string[] => [
  `qdisc replace dev ${device} root handle 1: htb default 20`,
  `class add dev ${device} parent 1: classid 1:1 htb rate 10mbit quantum 1514`,
  ...[0, 1].flatMap((rank) => [
    `class add dev ${device} parent 1:1 classid 1:${rank + 1}0 htb rate 5mbit ceil 10mbit ` +
      `prio ${rank} quantum 1514`,
    `qdisc add dev ${device} parent 1:${rank + 1}0 pfifo limit 1000`,
  ]),
];

const FILTERS = {
  priority: [],
  port: ['dport', 'sport'].map((end) => `protocol ip u32 match ip ${end} ${NTP_PORT} 0xffff`),
  'u32 mark': [`protocol all u32 match mark ${MARK} 0xffffffff`],
};

export const htb: Kind<{ by: keyof typeof FILTERS }> = {
  weight: 2,
  keys: () => ({ by: oneOf('priority', 'port', 'u32 mark') }),
  claims: () => ({ root: SOLE }),
  apply({ device, by }, { router }) {
    router.tc(
      ...htbCommands(device),
      ...FILTERS[by].map((it) => `filter add dev ${device} parent 1: pref 1 ${it} flowid 1:10`),
    );
    // The other class has the chatter.
    return () => {
      const shown = router.run('tc', '-s', 'class', 'show', 'dev', device, 'classid', '1:10');
      return [{ context: 'class 1:10', count: Number(/(\d+) pkt/.exec(shown)![1]) }];
    };
  },
};
