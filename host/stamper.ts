import type { Transmission } from './ntp/association.js';
import { encodePacket, TRANSMIT_TIMESTAMP_OFFSET, type NtpPacket } from './ntp/packet.js';
import { timestampFromUnixNs } from './ntp/time.js';
import { SendLatency } from './send-latency.js';
import { unixNowNs } from './system-clock.js';
import type { SendOptions } from './udp/endpoint.js';

export type Send = (data: Buffer, options: SendOptions) => void;

/** Writes a packet's transmit timestamp as late as a process can. */
export class Stamper {
  private readonly latency = new SendLatency();

  send(packet: NtpPacket, send: Send): Transmission {
    const data = encodePacket(packet);
    const { expectedNs } = this.latency;
    const transmission = { stamp: 0n, sentAt: 0n };
    let writtenAtNs = 0n;
    const write = (): void => {
      writtenAtNs = unixNowNs();
      transmission.stamp = transmission.sentAt = timestampFromUnixNs(writtenAtNs + expectedNs);
      data.writeBigUInt64BE(transmission.stamp, TRANSMIT_TIMESTAMP_OFFSET);
    };
    // A rehearsal brings the code into the CPU's caches, so that the real run varies less.
    write();
    send(data, {
      late: { offset: TRANSMIT_TIMESTAMP_OFFSET, write },
      onSent: (sentAtNs) => {
        this.latency.record(sentAtNs - writtenAtNs);
        transmission.sentAt = timestampFromUnixNs(sentAtNs);
      },
    });
    return transmission;
  }
}
