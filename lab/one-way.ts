import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_FIELD_TYPE } from '../host/ntp/correction-field.js';
import { buildRequest } from '../host/ntp/exchange.js';
import { correctionOf, decodePacket, encodePacket, NTP_PORT } from '../host/ntp/packet.js';
import { nsFromScaled } from '../host/ntp/time.js';
import { Endpoint } from '../host/udp/endpoint.js';
import { SO_RCVBUFFORCE } from '../host/udp/socket-options.js';
import { setOffloads } from './link.js';
import type { Host, IpVersion } from './topology.js';
import { udpChecksumErrors } from './udp-counters.js';

/** Longer than the bottleneck's buffer lasts. */
const LOSS_TIMEOUT_MS = 1000;

export interface OneWayOptions {
  readonly count: number;
  readonly intervalMs?: number;
  readonly ipVersion?: IpVersion;
}

export interface OneWaySample {
  /** From the sender's kernel timestamp to the receiver's. Namespaces share one clock. */
  readonly delayNs: number;
  readonly correctionNs: number;
  /** The delay that the correction leaves unexplained. */
  readonly errorNs: number;
  readonly pathId: number;
}

export interface OneWayResult {
  readonly samples: readonly OneWaySample[];
  readonly lost: number;
  readonly checksumErrors: number;
}

/**
 * Sends NTP requests with a Correction Field and compares each correction with the true delay.
 * Turns checksum offload off at both ends, since over veth nobody would verify a sum otherwise.
 */
export async function measureOneWay(
  from: Host,
  to: Host,
  { count, intervalMs = 3, ipVersion = 'ipv4' }: OneWayOptions,
): Promise<OneWayResult> {
  setOffloads(from, { txChecksum: false });
  setOffloads(to, { rxChecksum: false });
  const errorsBefore = udpChecksumErrors(to.ns);
  const open = (host: Host, port?: number): Endpoint =>
    host.ns.lab.own(
      host.ns.enter(() => new Endpoint({ address: host[ipVersion], port, timestamps: true })),
    );
  const [sender, receiver] = [open(from), open(to, NTP_PORT)];
  const sentAtNs = new Map<bigint, bigint>();
  const arrivals = new Map<bigint, Arrival>();
  try {
    receiver.setOption(SO_RCVBUFFORCE, 4 << 20);
    sender.listen(() => undefined);
    receiver.listen(({ data, receivedAtNs }) => {
      const packet = decodePacket(data);
      const field = packet && correctionOf(packet, DEFAULT_FIELD_TYPE);
      if (!field || receivedAtNs === undefined) return;
      const correctionNs = Number(nsFromScaled(field.delayCorrection));
      arrivals.set(packet.transmitTimestamp, { receivedAtNs, correctionNs, pathId: field.pathId });
    });
    for (let serial = 1n; serial <= count; serial++) {
      const request = encodePacket(buildRequest(serial, DEFAULT_FIELD_TYPE));
      sender.send(request, receiver.local, { onSent: (ns) => sentAtNs.set(serial, ns) });
      await sleep(intervalMs);
    }
    const deadline = performance.now() + LOSS_TIMEOUT_MS;
    do await sleep(intervalMs);
    while (arrivals.size < count && performance.now() < deadline);
  } finally {
    sender.close();
    receiver.close();
  }
  return {
    samples: [...arrivals].map(([serial, arrival]) => toSample(sentAtNs.get(serial), arrival)),
    lost: count - arrivals.size,
    checksumErrors: udpChecksumErrors(to.ns) - errorsBefore,
  };
}

interface Arrival extends Pick<OneWaySample, 'correctionNs' | 'pathId'> {
  readonly receivedAtNs: bigint;
}

function toSample(sentAtNs: bigint | undefined, arrival: Arrival): OneWaySample {
  if (sentAtNs === undefined) throw new Error('the kernel gave no transmit timestamp');
  const { receivedAtNs, correctionNs, pathId } = arrival;
  const delayNs = Number(receivedAtNs - sentAtNs);
  return { delayNs, correctionNs, errorNs: delayNs - correctionNs, pathId };
}
