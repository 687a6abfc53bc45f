import { DEFAULT_FIELD_TYPE } from '../../host/ntp/correction-field.js';
import { buildRequest } from '../../host/ntp/exchange.js';
import { encodePacket, NTP_PORT } from '../../host/ntp/packet.js';
import { Endpoint } from '../../host/udp/endpoint.js';
import { UDP_SEGMENT } from '../../host/udp/socket-options.js';
import { setOffloads, type Host } from '../../lab/index.js';

/** The most that every kernel takes in one call, and one NAPI poll's worth. */
const SEGMENTS = 64;

export interface Flood {
  readonly sent: number;
  readonly seconds: number;
}

/**
 * Prepares a source of NTP requests, and returns the function that sends at least `count` of them
 * as fast as it can. Over veth, the whole path runs on the sender's core within the system call.
 */
export function floodSource(
  from: Host,
  via: Host,
  to: Host,
  port = NTP_PORT,
): (count: number) => Flood {
  // The router is to get separate packets with finished checksums, as from a wire.
  setOffloads(from, { txChecksum: false, udpSegmentation: false });
  // Linux 6.1 refuses UDP_SEGMENT on a device without checksum offload. A macvlan always has it.
  from.ns.ip(
    `link add flood0 link ${from.name} up type macvlan`,
    `neighbour add ${via.ipv4} lladdr ${via.mac} dev flood0 nud permanent`,
    `route add ${to.ipv4} via ${via.ipv4} dev flood0 onlink`,
  );
  const endpoint = from.ns.lab.own(from.ns.enter(() => new Endpoint({ address: from.ipv4 })));
  const requests = Array.from({ length: SEGMENTS }, (_, nonce) =>
    encodePacket(buildRequest(BigInt(nonce), DEFAULT_FIELD_TYPE)),
  );
  const batch = Buffer.concat(requests);
  endpoint.setOption(UDP_SEGMENT, batch.length / SEGMENTS);
  const destination = { address: to.ipv4, port };
  return (count) => {
    const startMs = performance.now();
    let sent = 0;
    for (; sent < count; sent += SEGMENTS) endpoint.send(batch, destination);
    return { sent, seconds: (performance.now() - startMs) / 1000 };
  };
}
