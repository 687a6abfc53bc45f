import fc from 'fast-check';
import { BLANK_PACKET, encodePacket } from '../../../host/ntp/packet.js';

const octets = (minLength: number, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array));

const field = fc.record({
  type: fc.constantFrom(0xf506, 0xf506, 0x2005, 0x0404, 0x1234),
  value: fc.constantFrom(12, 24, 24, 24, 28).chain((length) => octets(length)),
});

/** Random headers with plausible fields, which random octets alone would hardly ever make. */
const plausible = fc
  .tuple(octets(48), fc.constantFrom(3, 4, 4, 4), fc.array(field, { maxLength: 4 }))
  .map(([header, version, fields]) => {
    header[0] = (header[0] & 0xc7) | (version << 3);
    header[1] %= 18;
    header[4] = header[5] = header[8] = header[9] = 0;
    return Buffer.concat([header, encodePacket({ ...BLANK_PACKET, fields }).subarray(48)]);
  });

/** Datagrams from well formed to rubbish. */
export const datagrams = fc.oneof(
  { weight: 3, arbitrary: plausible },
  { weight: 1, arbitrary: octets(0, 200) },
  {
    weight: 2,
    arbitrary: fc
      .tuple(plausible, fc.nat(30), octets(0, 24))
      .map(([data, cut, tail]) => Buffer.concat([data.subarray(0, data.length - cut), tail])),
  },
);
