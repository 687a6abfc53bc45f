import fc from 'fast-check';
import {
  correctionField,
  extensionField,
  FIELD_TYPE,
  filler,
  mac,
  ntpHeader,
  UNITS_PER_NS,
} from '../../support/ntp-packets.js';
import {
  authenticationHeader,
  ETHER_TYPE,
  extensionHeader,
  fragmentHeader,
  frame,
  IP_PROTOCOL,
} from '../../support/packets.js';
import { LIMIT_NS, type Setup } from './rig.js';

const LIMIT = LIMIT_NS * UNITS_PER_NS;

const mostly = <T>(usual: fc.Arbitrary<T>, rare: fc.Arbitrary<T>, weight = 6) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 });
const seldom = <T>(rare: fc.Arbitrary<T>) => mostly<T | undefined>(fc.constant(undefined), rare);
const word = fc.nat(0xffff);
const multipleOf = (unit: number, min: number, max: number) =>
  fc.integer({ min: min / unit, max: max / unit }).map((units) => units * unit);

const correction = fc
  .record({
    originCorrection: fc.bigInt(-LIMIT, LIMIT),
    originId: word,
    delayCorrection: mostly(fc.bigInt(-LIMIT, LIMIT), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)),
    pathId: word,
    complement: word,
  })
  .map(correctionField);

const otherField = fc
  .tuple(fc.oneof(word, fc.constantFrom(...Object.values(FIELD_TYPE))), multipleOf(4, 16, 96))
  .map(([type, size]) => extensionField(type, size));

const message = fc
  .tuple(
    fc
      .record({
        leap: fc.nat(3),
        version: seldom(fc.nat(7)),
        mode: mostly(fc.integer({ min: 1, max: 5 }), fc.nat(7)),
      })
      .map(ntpHeader),
    fc.array(fc.oneof(correction, otherField), { maxLength: 4 }),
    seldom(fc.tuple(fc.constantFrom(4, 20, 24), fc.nat()).map(([size, id]) => mac(size, id))),
  )
  .map(([header, fields, tag]) => Buffer.concat([header, ...fields, tag ?? Buffer.alloc(0)]));

const { hopByHop, routing, destination } = IP_PROTOCOL;
const ipv6Header = mostly(
  fc
    .tuple(fc.constantFrom(hopByHop, routing, destination), multipleOf(8, 8, 64))
    .map(([protocol, size]) => extensionHeader(protocol, size)),
  fc.constantFrom(fragmentHeader(), fragmentHeader({ offset: 8 }), authenticationHeader()),
);

const network = fc.oneof(
  fc.record({ ipv4Options: seldom(multipleOf(4, 4, 40).map((size) => Buffer.alloc(size, 1))) }),
  fc.record({ ip: fc.constant(6 as const), headers: seldom(fc.array(ipv6Header)) }),
);

const envelope = fc.record({
  vlans: seldom(fc.array(fc.constantFrom(ETHER_TYPE.vlan, ETHER_TYPE.qinq), { maxLength: 3 })),
  protocol: seldom(fc.constant(IP_PROTOCOL.udpLite)),
  udpLength: seldom(fc.nat(120)),
  ttl: seldom(fc.nat(255)),
  sourcePort: mostly(word, fc.constant(123)),
  destinationPort: seldom(word),
  udpChecksum: seldom(fc.oneof(word, fc.constantFrom(0, 0xffff))),
  surplus: seldom(fc.nat(32).map(filler)),
  padding: seldom(fc.nat(32).map(filler)),
});

export const builtFrame = fc
  .tuple(message, network, envelope)
  .map(([payload, ip, rest]) => frame(payload, { ...ip, ...rest }));

/** Values that mean something to a parser: protocols, lengths, types and the port. */
const tellingOctet = fc.constantFrom(0, 1, 4, 16, 17, 28, 43, 44, 60, 0x45, 123, 0x81, 0xf5, 0xff);

/** A frame with some octets overwritten, mostly in its headers, and perhaps cut short. */
export const mangledFrame = fc
  .tuple(
    builtFrame,
    fc.array(
      fc.tuple(
        fc.oneof(fc.integer({ min: 12, max: 66 }), word),
        fc.oneof(fc.nat(255), tellingOctet),
      ),
      { minLength: 1, maxLength: 5 },
    ),
    seldom(fc.integer({ min: 14, max: 250 })),
  )
  .map(([whole, edits, length]) => {
    const bytes = Buffer.from(whole);
    for (const [at, octet] of edits) bytes[at % bytes.length] = octet;
    return bytes.subarray(0, length);
  });

const latencyNs = fc.bigInt(-1_000_000_000n, 1_000_000_000n);

export const setup: fc.Arbitrary<Setup> = fc.record({
  udpLite: fc.boolean(),
  checksum: fc.constantFrom('complement', 'udp'),
  lan: fc.record({ id: word, ingressLatencyNs: latencyNs }),
  wan: fc.record({ id: word, egressLatencyNs: latencyNs }),
});
