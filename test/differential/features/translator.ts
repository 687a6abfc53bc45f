// NAT64 behind a tun device. The test itself translates, since it must know when the traffic has ended.
import { readSync, writeSync } from 'node:fs';
import { addressBytes } from '../../../host/udp/socket-address.js';
import { internetChecksum, onesSum } from '../../../lab/packets/checksum.js';
import { be16, IP_PROTOCOL } from '../../../lab/packets/packets.js';
import type { Case } from '../case.js';
import { openTun, untilEmpty } from '../network/tun.js';
import { oneOf, type Kind } from './feature.js';

const DEVICE = 'nat64';
/** The client, as IPv4 hosts see it. */
const CLIENT_IPV4 = '198.18.64.1';
const UDP_CHECKSUM_OFFSET = 6;

/** The client's and the server's address. */
type Ends = readonly [Buffer, Buffer];

/** Adjusts the checksum for other addresses, so that a wrong one stays wrong. */
function readdressed(udp: Buffer, before: Buffer, after: Buffer): Buffer {
  const sum = 0xffff - udp.readUInt16BE(UDP_CHECKSUM_OFFSET);
  const checksum = internetChecksum(be16(sum, 0xffff - onesSum(before)), after);
  udp.writeUInt16BE(checksum || 0xffff, UDP_CHECKSUM_OFFSET);
  return udp;
}

function toIpv4(packet: Buffer, [client, server]: Ends): Buffer {
  const addresses = Buffer.concat([client, server]);
  const udp = readdressed(packet.subarray(40), packet.subarray(8, 40), addresses);
  const trafficClass = (packet.readUInt16BE() >> 4) & 0xff;
  const start = be16(0x4500 | trafficClass, 20 + udp.length, 0, 0);
  const hops = Buffer.of(packet[7], IP_PROTOCOL.udp);
  return Buffer.concat([
    start,
    hops,
    be16(internetChecksum(start, hops, addresses)),
    addresses,
    udp,
  ]);
}

function toIpv6(packet: Buffer, [client, server]: Ends): Buffer {
  const addresses = Buffer.concat([server, client]);
  const udp = readdressed(packet.subarray(20), packet.subarray(12, 20), addresses);
  const start = be16(0x6000 | (packet[1] << 4), 0, udp.length);
  return Buffer.concat([start, Buffer.of(IP_PROTOCOL.udp, packet[8]), addresses, udp]);
}

const hasRole = ({ config }: Case, role: string): boolean =>
  Object.values(config.ports).some((it) => it.role === role || it.role === 'both');

/** The client's UDP over IPv6 reaches the server over IPv4. `role` is that of the tun device. */
export const translator: Kind<{ role: 'no port' | 'both' | 'clients' | 'servers' }> = {
  weight: 2,
  keys: () => ({ role: oneOf('no port', 'both', 'both', 'clients', 'servers') }),
  fits: (feature, setting) =>
    !setting.shape.bridged &&
    setting.features.find(({ kind }) => kind === feature.kind) === feature &&
    // allowed.ts knows only of the roles in the case's own ports.
    (feature.role === 'no port' || (hasRole(setting, 'clients') && hasRole(setting, 'servers'))),
  // A pattern, since the device may come after ntptc has started.
  ports: ({ role }) => (role === 'no port' ? {} : { [`${DEVICE}*`]: { role } }),
  apply(_, { network, router, serial }) {
    const { lan: client, wan: server } = network.hosts;
    const ipv4: Ends = [addressBytes(CLIENT_IPV4), addressBytes(server.ipv4)];
    const ipv6: Ends = [addressBytes(client.ipv6), addressBytes(server.ipv6)];
    const tun = openTun(router, DEVICE);
    router.ip(
      `link set ${DEVICE} up`,
      `route add ${CLIENT_IPV4} dev ${DEVICE}`,
      `route add ${server.ipv6} dev ${DEVICE} table ${serial}`,
    );
    router.run('ip', ...`-6 rule add from ${client.ipv6} ipproto udp table ${serial}`.split(' '));

    const buffer = Buffer.alloc(2048);
    network.pumps.push(() =>
      untilEmpty(() => {
        const packet = buffer.subarray(0, readSync(tun, buffer));
        const isIpv4 = packet[0] >> 4 === 4;
        if (packet[isIpv4 ? 9 : 6] !== IP_PROTOCOL.udp) return;
        writeSync(tun, isIpv4 ? toIpv6(packet, ipv6) : toIpv4(packet, ipv4));
      }),
    );
    return undefined;
  },
};
