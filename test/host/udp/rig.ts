import { afterAll, onTestFinished } from 'vitest';
import { Endpoint, type Datagram, type EndpointOptions } from '../../../host/udp/endpoint.js';
import { Lab, routed, setOffloads, type Device, type Namespace } from '../../../lab/index.js';
import { Inbox } from '../../network/support/inbox.js';
import { openWire } from '../../network/support/raw.js';
import { HAS_UDP_LITE } from '../../support/udp-lite.js';

const ETHERNET_BYTES = 14;
const EXTENSION_HEADERS = [0, 43, 44, 60];

export const PROTOCOLS = HAS_UDP_LITE ? (['udp', 'udp-lite'] as const) : (['udp'] as const);
export const VARIANTS = (['ipv4', 'ipv6'] as const).flatMap((version) =>
  PROTOCOLS.map((protocol) => ({ version, protocol })),
);

/** client – router – server for one test file. The client finishes its checksums in software. */
export function network() {
  const lab = new Lab();
  afterAll(() => lab.close());
  const topology = routed(lab);
  setOffloads(topology.client, { txChecksum: false });
  return topology;
}

/** An endpoint that does not listen, until the test ends. */
export function bound(ns: Namespace, options: EndpointOptions) {
  const endpoint = ns.enter(() => new Endpoint(options));
  onTestFinished(() => endpoint.close());
  return endpoint;
}

export function listening(ns: Namespace, options: EndpointOptions) {
  const endpoint = bound(ns, options);
  const inbox = new Inbox<Datagram>('datagrams');
  endpoint.listen((datagram) => inbox.put(datagram));
  return Object.assign(endpoint, {
    inbox,
    nextText: async () => String((await inbox.next()).data),
  });
}

function dissect(frame: Buffer) {
  const ip = frame.subarray(ETHERNET_BYTES);
  if (frame.readUInt16BE(12) === 0x0800) {
    const end = (ip.readUInt8(0) & 15) * 4;
    const flags = ip.readUInt16BE(6);
    return {
      ip,
      ttl: ip[8],
      trafficClass: ip[1],
      protocol: ip[9],
      source: ip.subarray(12, 16),
      options: ip.subarray(20, end),
      udp: ip.subarray(end),
      dontFragment: Boolean(flags & 0x4000),
      fragment: Boolean(flags & 0x3fff),
    };
  }
  if (frame.readUInt16BE(12) !== 0x86dd) return undefined;
  let [protocol, end, fragment] = [ip.readUInt8(6), 40, false];
  while (EXTENSION_HEADERS.includes(protocol)) {
    fragment ||= protocol === 44;
    [protocol, end] = [ip.readUInt8(end), end + (ip.readUInt8(end + 1) + 1) * 8];
  }
  return {
    ip,
    ttl: ip[7],
    trafficClass: (ip.readUInt16BE(0) >> 4) & 0xff,
    protocol,
    source: ip.subarray(8, 24),
    options: ip.subarray(40, end),
    udp: ip.subarray(end),
    dontFragment: undefined,
    fragment,
  };
}

/** The packets that come in on a device: by default, UDP and UDP-Lite. */
export function capture(device: Device, protocols = [17, 136]) {
  const wire = openWire(device, (frame) => protocols.includes(dissect(frame)?.protocol ?? -1));
  return { next: async () => dissect(await wire.inbox.next())! };
}

export const text = (value: string) => Buffer.from(value);
