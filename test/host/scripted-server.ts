import { buildResponse } from '../../host/ntp/exchange.js';
import { BLANK_PACKET, decodePacket, encodePacket, type NtpPacket } from '../../host/ntp/packet.js';
import { timestampFromUnixNs } from '../../host/ntp/time.js';
import { unixNowNs } from '../../host/system-clock.js';
import { Endpoint, type Datagram } from '../../host/udp/endpoint.js';
import type { Lab } from '../../lab/index.js';

/** Changes to the proper response, or undefined to stay silent. */
export type Script = (
  request: NtpPacket,
  index: number,
) => Partial<NtpPacket> | undefined | Promise<Partial<NtpPacket>>;

/** A server on 127.0.0.1:123 of the current namespace. Returns the list of what it receives. */
export function scriptedServer(lab: Lab, script: Script): Datagram[] {
  const endpoint = lab.own(new Endpoint({ address: '127.0.0.1', port: 123, timestamps: true }));
  const received: Datagram[] = [];
  endpoint.listen(async (datagram) => {
    const request = decodePacket(datagram.data)!;
    const change = await script(request, received.push(datagram) - 1);
    if (!change) return;
    const receivedAt = timestampFromUnixNs(datagram.receivedAtNs!);
    const response = buildResponse(request, receivedAt, { ...BLANK_PACKET, stratum: 2 }, 0xf506)!;
    const transmitTimestamp = timestampFromUnixNs(unixNowNs());
    endpoint.reply(datagram, encodePacket({ ...response, transmitTimestamp, ...change }));
  });
  return received;
}
