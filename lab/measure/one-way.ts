import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_FIELD_TYPE } from '../../host/ntp/correction-field.js';
import { buildRequest } from '../../host/ntp/exchange.js';
import { correctionOf, decodePacket, encodePacket, NTP_PORT } from '../../host/ntp/packet.js';
import { nsFromScaled } from '../../host/ntp/time.js';
import { Endpoint, type Datagram } from '../../host/udp/endpoint.js';
import { SO_RCVBUFFORCE } from '../../host/udp/socket-options.js';
import { setOffloads } from '../network/link.js';
import type { Host, IpVersion } from '../network/topology.js';
import { udpChecksumErrors } from '../network/udp-counters.js';

/** Longer than the bottleneck's buffer lasts. */
const LOSS_TIMEOUT_MS = 1000;
const POLL_MS = 3;

export interface Pace {
  readonly count: number;
  readonly intervalMs?: number;
}

export interface OneWayOptions extends Pace {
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
export class OneWayMeter {
  private readonly sender: Endpoint;
  private readonly receiver: Endpoint;
  private readonly errorsBefore: number;
  private readonly sentAtNs = new Map<bigint, bigint>();
  private readonly arrivals = new Map<bigint, Arrival>();
  private sent = 0;

  constructor(
    from: Host,
    private readonly to: Host,
    ipVersion: IpVersion = 'ipv4',
  ) {
    setOffloads(from, { txChecksum: false });
    setOffloads(to, { rxChecksum: false });
    this.errorsBefore = udpChecksumErrors(to.ns);
    const open = (host: Host, port?: number): Endpoint =>
      host.ns.lab.own(
        host.ns.enter(() => new Endpoint({ address: host[ipVersion], port, timestamps: true })),
      );
    this.sender = open(from);
    this.receiver = open(to, NTP_PORT);
    this.receiver.setOption(SO_RCVBUFFORCE, 4 << 20);
    this.sender.listen(() => undefined);
    this.receiver.listen((datagram) => this.record(datagram));
  }

  send(): void {
    const serial = BigInt(++this.sent);
    const request = encodePacket(buildRequest(serial, DEFAULT_FIELD_TYPE));
    const onSent = (ns: bigint): void => void this.sentAtNs.set(serial, ns);
    this.sender.send(request, this.receiver.local, { onSent });
  }

  /** Waits for the packets under way, and closes the sockets. */
  async finish(): Promise<OneWayResult> {
    const { arrivals, sentAtNs, sent } = this;
    const deadline = performance.now() + LOSS_TIMEOUT_MS;
    do await sleep(POLL_MS);
    while (arrivals.size < sent && performance.now() < deadline);
    this.sender.close();
    this.receiver.close();
    return {
      samples: [...arrivals].map(([serial, arrival]) => toSample(sentAtNs.get(serial), arrival)),
      lost: sent - arrivals.size,
      checksumErrors: udpChecksumErrors(this.to.ns) - this.errorsBefore,
    };
  }

  private record({ data, receivedAtNs }: Datagram): void {
    const packet = decodePacket(data);
    const field = packet && correctionOf(packet, DEFAULT_FIELD_TYPE);
    if (!field || receivedAtNs === undefined) return;
    const correctionNs = Number(nsFromScaled(field.delayCorrection));
    this.arrivals.set(packet.transmitTimestamp, {
      receivedAtNs,
      correctionNs,
      pathId: field.pathId,
    });
  }
}

export async function measureOneWay(
  from: Host,
  to: Host,
  options: OneWayOptions,
): Promise<OneWayResult> {
  const meter = new OneWayMeter(from, to, options.ipVersion);
  await atPace(options, () => meter.send());
  return meter.finish();
}

/** The first call too follows a pause, so that it finds the caches as cold as the others do. */
export async function atPace({ count, intervalMs = 3 }: Pace, send: () => void): Promise<void> {
  for (let sent = 0; sent < count; sent++) {
    await sleep(intervalMs);
    send();
  }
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
