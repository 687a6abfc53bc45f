import fc from 'fast-check';
import {
  correctionField,
  extensionField,
  FIELD_TYPE,
  filler,
  mac,
  ntpHeader,
  paddedField,
  UNITS_PER_NS,
} from '../../../lab/packets/ntp-packets.js';
import {
  authenticationHeader,
  ETHER_TYPE,
  extensionHeader,
  fragmentHeader,
  frame,
  IP_PROTOCOL,
  type PacketOptions,
} from '../../../lab/packets/packets.js';
import {
  AUTHENTICATION_TLV,
  ptp,
  PTP_EVENT_PORT,
  PTP_GENERAL_PORT,
  tlv,
} from '../../../lab/packets/ptp-packets.js';
import { LIMIT_NS, type Setup } from './rig.js';

const LIMIT = LIMIT_NS * UNITS_PER_NS;

const mostly = <T>(usual: fc.Arbitrary<T>, rare: fc.Arbitrary<T>, weight = 6) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 });
const seldom = <T>(rare: fc.Arbitrary<T>) => mostly<T | undefined>(fc.constant(undefined), rare);
const word = fc.nat(0xffff);
const multipleOf = (unit: number, min: number, max: number) =>
  fc.integer({ min: min / unit, max: max / unit }).map((units) => units * unit);

const anyCorrection = fc.oneof(
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  fc.constant(2n ** 63n - 1n),
);
const delayCorrection = mostly(fc.bigInt(-LIMIT, LIMIT), anyCorrection, 4);

const correction = fc
  .record({
    originCorrection: fc.bigInt(-LIMIT, LIMIT),
    originId: word,
    delayCorrection,
    pathId: word,
    complement: word,
  })
  .map(correctionField);

const otherField = fc
  .tuple(fc.oneof(word, fc.constantFrom(...Object.values(FIELD_TYPE))), multipleOf(4, 16, 96))
  .map(([type, size]) => extensionField(type, size));

const ntpv4Message = fc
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

const ntpv5Message = fc
  .tuple(
    fc.record({ leap: fc.nat(3), version: fc.constant(5), mode: fc.nat(7) }).map(ntpHeader),
    fc.array(
      fc.oneof(
        correction,
        otherField,
        fc.tuple(word, fc.integer({ min: 4, max: 40 })).map((field) => paddedField(...field)),
      ),
      { maxLength: 3 },
    ),
    mostly(correction, fc.oneof(otherField, fc.nat(8).map(filler)), 2),
  )
  .map(([header, fields, last]) => Buffer.concat([header, ...fields, last]));

const ptpMessage = fc
  .record({
    type: mostly(fc.nat(3), fc.nat(15)),
    version: seldom(fc.nat(15)),
    majorSdoId: fc.nat(15),
    minorVersion: fc.nat(15),
    messageLength: seldom(fc.nat(100)),
    correction: delayCorrection,
    tlvs: fc.array(
      fc
        .tuple(
          mostly(word, fc.constant(AUTHENTICATION_TLV)),
          mostly(multipleOf(2, 0, 60), fc.nat(9)),
        )
        .map(([type, size]) => tlv(type, size)),
      { maxLength: 3 },
    ),
    trailer: seldom(fc.nat(5).map(filler)),
  })
  .map(ptp);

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
  pppoe: seldom(fc.constant(true)),
  protocol: seldom(fc.constant(IP_PROTOCOL.udpLite)),
  udpLength: seldom(fc.nat(120)),
  ttl: seldom(fc.nat(255)),
  udpChecksum: seldom(fc.oneof(word, fc.constantFrom(0, 0xffff))),
  surplus: seldom(fc.nat(32).map(filler)),
  padding: seldom(fc.nat(32).map(filler)),
});

const toNtp = fc.record({
  sourcePort: mostly(word, fc.constant(123)),
  destinationPort: seldom(word),
});
const ptpPort = fc.constantFrom(123, PTP_EVENT_PORT, PTP_GENERAL_PORT);
const toPtp = mostly<PacketOptions>(
  fc.record({
    sourcePort: mostly(word, ptpPort),
    destinationPort: mostly(fc.constant(PTP_EVENT_PORT), fc.oneof(word, ptpPort)),
  }),
  fc.constant({ etherType: ETHER_TYPE.ptp }),
  2,
);

const framesOf = (message: fc.Arbitrary<Buffer>, to: fc.Arbitrary<PacketOptions>) =>
  fc
    .tuple(message, network, envelope, to)
    .map(([payload, ...options]) => frame(payload, Object.assign({}, ...options)));

export const FRAMES_OF = {
  ntpv4: framesOf(ntpv4Message, toNtp),
  ntpv5: framesOf(ntpv5Message, toNtp),
  ptp: framesOf(ptpMessage, toPtp),
};

/** Values that mean something to a parser: protocols, lengths, types and the port. */
const tellingOctet = fc.constantFrom(0, 1, 4, 16, 17, 28, 43, 44, 60, 0x45, 123, 0x81, 0xf5, 0xff);

/** A frame with some octets overwritten, mostly in its headers, and perhaps cut short. */
export const mangled = (frames: fc.Arbitrary<Buffer>) =>
  fc
    .tuple(
      frames,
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
  ntpv5: mostly(fc.constant(true), fc.constant(false)),
  ptp: mostly(fc.constant(true), fc.constant(false)),
  udpLite: fc.boolean(),
  checksum: fc.constantFrom('complement', 'udp'),
  lan: fc.record({ id: word, ingressLatencyNs: latencyNs }),
  wan: fc.record({ id: word, egressLatencyNs: latencyNs }),
});
