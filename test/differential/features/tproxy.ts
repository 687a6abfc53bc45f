// TPROXY takes what the client sends to the server's port 123, and a socket of the router counts it.
import { bind, SOCK_DGRAM } from '../../../ffi/libc.js';
import { NTP_PORT } from '../../../host/ntp/packet.js';
import { findControl } from '../../../host/udp/message.js';
import { encodeSocketAddress } from '../../../host/udp/socket-address.js';
import { IP_RECVTOS, IP_TOS, setSocketOption } from '../../../host/udp/socket-options.js';
import { IP_TRANSPARENT } from '../../support/transparent.js';
import { drain } from '../network/sockets.js';
import { openIpSocket } from '../traffic/endpoints.js';
import { STREAMS } from '../traffic/streams.js';
import type { Kind, Sighting } from './feature.js';

/** No other feature sets or looks for this bit. */
const PROXY_MARK = 0x4000;
const FIRST_PORT = 7000;

export const tproxy: Kind<object> = {
  weight: 1,
  keys: () => ({}),
  fits: (_, { shape }) => !shape.bridged,
  apply(_, { network, router, serial }) {
    const { lan: client, wan: server } = network.hosts;
    const port = FIRST_PORT + serial;
    const fd = openIpSocket(network, 'router', 'ipv4', SOCK_DGRAM);
    const name = encodeSocketAddress({ address: '0.0.0.0', port });
    for (const option of [IP_TRANSPARENT, IP_RECVTOS]) setSocketOption(fd, option, 1);
    bind(fd, name, name.length);
    router.ip(
      `route add local 0.0.0.0/0 dev lo table ${serial}`,
      `rule add fwmark ${PROXY_MARK} table ${serial}`,
    );
    router.run(
      'nft',
      `table ip operator${serial} {
        chain rules {
          type filter hook prerouting priority ${serial}
          ip saddr ${client.ipv4} ip daddr ${server.ipv4} udp dport ${NTP_PORT} tproxy to :${port} meta mark set ${PROXY_MARK}
        }
      }\n`,
    );

    // The payload is the context, so any change to it is a difference.
    const sightings: Sighting[] = [];
    return () => {
      for (const message of drain(fd)) {
        const stream = STREAMS[findControl(message, ...IP_TOS)![0] >> 2];
        sightings.push({ stream, context: message.data.toString('hex'), count: 1 });
      }
      return [...sightings];
    };
  },
};
