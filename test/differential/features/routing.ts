// NAT and policy routing. What they did shows in the headers that arrive.
import { BULK_PORT, MARK, SPARE_PORT } from '../traffic/streams.js';
import { oneOf, type Kind } from './feature.js';

export const nat: Kind<{ type: 'masquerade' | 'dnat' }> = {
  weight: 2,
  keys: () => ({ type: oneOf('masquerade', 'dnat') }),
  fits: (_, { shape }) => !shape.bridged,
  apply({ type }, { network, router, serial }) {
    const uplink = network.router.wan.device;
    const [hook, rule] =
      type === 'masquerade'
        ? ['postrouting', `oifname ${uplink} masquerade`]
        : [
            'prerouting',
            `iifname ${uplink} udp dport ${BULK_PORT} dnat ip to ${network.hosts.lan.ipv4}:${SPARE_PORT}`,
          ];
    router.run(
      'nft',
      `table inet operator${serial} {
        chain rules {
          type nat hook ${hook} priority ${serial}
          ${rule}
        }
      }\n`,
    );
    return undefined;
  },
};

/** Marked UDP goes by a second gateway. That is the server again, under the broadcast MAC address. */
export const policyRouting: Kind<object> = {
  weight: 1,
  keys: () => ({}),
  fits: (_, { shape }) => !shape.bridged && !shape.wan?.tun,
  apply(_, { network, router, serial }) {
    const { device } = network.router.wan;
    const gateway = `198.18.2.${100 + serial}`;
    router.ip(
      `neighbour add ${gateway} lladdr ff:ff:ff:ff:ff:ff dev ${device} nud permanent`,
      `route add ${network.hosts.wan.ipv4} via ${gateway} table ${serial}`,
      `rule add fwmark ${MARK} ipproto udp table ${serial}`,
    );
    return undefined;
  },
};
