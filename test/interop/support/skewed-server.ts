import { NTP_PORT } from '../../../host/ntp/packet.js';
import { timestampFromUnixNs } from '../../../host/ntp/time.js';
import { unixNowNs } from '../../../host/system-clock.js';
import { Endpoint } from '../../../host/udp/endpoint.js';
import type { Host } from '../../../lab/index.js';
import { correctionField } from '../../../lab/packets/ntp-packets.js';

/**
 * A server whose clock is `aheadNs` ahead. It reports that each request queued for `queuedNs`, and
 * really holds it that long before it reads the clock.
 */
export function startSkewedServer({ ns, ipv4 }: Host, aheadNs: number, queuedNs: number) {
  const endpoint = ns.lab.own(
    ns.enter(() => new Endpoint({ address: ipv4, port: NTP_PORT, timestamps: true })),
  );
  const clock = (unixNs: bigint) => timestampFromUnixNs(unixNs + BigInt(aheadNs));
  endpoint.listen(({ data, from, receivedAtNs }) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, queuedNs / 1e6);
    const receivedAt = clock(receivedAtNs! + BigInt(queuedNs));
    const response = Buffer.concat([Buffer.alloc(48), correctionField()]);
    // Version 4, server mode; stratum 1; the poll; a precision of 2^-20 s.
    response.set([0x24, 1, data[2]!, -20]);
    response.writeBigUInt64BE(receivedAt, 16);
    data.copy(response, 24, 40, 48);
    response.writeBigUInt64BE(receivedAt, 32);
    response.writeBigInt64BE(BigInt(queuedNs) << 16n, 52);
    const write = () => void response.writeBigUInt64BE(clock(unixNowNs()), 40);
    // The first call warms the code up, and the second comes just before the packet leaves.
    write();
    endpoint.send(response, from, { late: { offset: 40, write } });
  });
}
