// Packet sockets, such as tcpdump's.
import { SOCK_DGRAM } from '../../../ffi/libc.js';
import { findControl } from '../../../host/udp/message.js';
import { SOL_SOCKET, type SocketOption } from '../../../host/udp/socket-options.js';
import type { Namespace } from '../../../lab/index.js';
import { drain, openCapture, SO_MARK, SOCKADDR_LL } from '../network/sockets.js';
import { streamOfLead } from '../traffic/streams.js';
import type { Kind, Observer, Sighting } from './feature.js';

const SO_RCVMARK: SocketOption = [SOL_SOCKET, 75];
const PACKET_OUTGOING = 4;

export function openTap(ns: Namespace, device: string): Observer {
  const fd = openCapture(ns, device, SOCK_DGRAM, [SO_RCVMARK]);
  const sightings: Sighting[] = [];
  return () => {
    for (const message of drain(fd)) {
      const stream = streamOfLead(message.data.readUInt16BE());
      const way = message.name[SOCKADDR_LL.packetType] === PACKET_OUTGOING ? 'out' : 'in';
      const mark = findControl(message, ...SO_MARK)!.readUInt32LE();
      if (stream)
        sightings.push({ stream, context: `${way}, mark 0x${mark.toString(16)}`, count: 1 });
    }
    return [...sightings];
  };
}

export const tap: Kind<object> = {
  weight: 1,
  keys: () => ({}),
  apply: ({ device }, { router }) => openTap(router, device),
};
