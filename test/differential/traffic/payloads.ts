// What the streams carry. Every payload has its number, so no two of a stream are equal.
import { NTP_PORT } from '../../../host/ntp/packet.js';
import {
  correctionField,
  extensionField,
  FIELD_TYPE,
  filler,
  mac,
  ntpHeader,
} from '../../../lab/packets/ntp-packets.js';
import {
  ptp,
  PTP_EVENT_PORT,
  PTP_FLAG,
  PTP_GENERAL_PORT,
  PTP_TYPE,
} from '../../../lab/packets/ptp-packets.js';
import { BULK_PORT, type Stream } from './streams.js';

export const TIMESTAMPS = { reference: 16, origin: 24, receive: 32, transmit: 40, end: 48 };
const BULK_SIZES = [1200, 40, 1000, 333, 1300];
const SECOND = 1n << 32n;
const EPOCH = 0xee00_0000n * SECOND;

export interface Datagram {
  readonly port: number;
  readonly payload: Buffer;
}

const TRAILERS = {
  plain: [],
  field: [correctionField()],
  keyed: [mac(24)],
  nts: [extensionField(0x0104, 36), extensionField(FIELD_TYPE.ntsAuthenticator, 40)],
};

function numbered(size: number, number: number): Buffer {
  const payload = filler(size);
  // As the first octet of an NTP packet, this would be version 0.
  payload.writeUInt32BE(number);
  return payload;
}

function request({ id, content }: Stream, number: number): Buffer {
  const header = ntpHeader().fill(0, TIMESTAMPS.reference);
  header.writeBigUInt64BE(EPOCH + BigInt(100 * id + number) * SECOND, TIMESTAMPS.transmit);
  return Buffer.concat([header, ...TRAILERS[content]]);
}

/** A server's answer. It has the fields of the request as that arrived, a Correction Field zeroed. */
export function responseTo(asked: Buffer): Buffer {
  const origin = asked.readBigUInt64BE(TIMESTAMPS.transmit);
  const header = ntpHeader({ mode: 4 });
  header[1] = 2;
  [EPOCH, origin, origin + SECOND, origin + SECOND + 4295n].forEach((timestamp, at) =>
    header.writeBigUInt64BE(timestamp, TIMESTAMPS.reference + 8 * at),
  );
  const fields = asked.subarray(TIMESTAMPS.end);
  const hasField = fields.length > 0 && fields.readUInt16BE() === FIELD_TYPE.correction;
  return Buffer.concat([header, hasField ? correctionField() : fields]);
}

function syncAndFollowUp({ id, over }: Stream, number: number): Datagram[] {
  const message = (type: number): Buffer => {
    // Over IPv6, two spare octets follow the message (IEEE 1588, annex E).
    const trailer = Buffer.alloc(over === 'ipv6' ? 2 : 0);
    const minorVersion = over === 'ethernet' ? id : 0;
    const flags = type === PTP_TYPE.sync ? PTP_FLAG.twoStep : 0;
    return ptp({ type, minorVersion, domain: id, flags, sequenceId: number, trailer });
  };
  return [
    { port: PTP_EVENT_PORT, payload: message(PTP_TYPE.sync) },
    { port: PTP_GENERAL_PORT, payload: message(PTP_TYPE.followUp) },
  ];
}

/** What a stream sends in one turn. */
export function datagramsOf(stream: Stream, turn: number): Datagram[] {
  switch (stream.content) {
    case 'bulk':
      return [2 * turn, 2 * turn + 1].map((number) => ({
        port: BULK_PORT,
        payload: numbered(BULK_SIZES[number % BULK_SIZES.length], number),
      }));
    case 'junk':
      return [{ port: NTP_PORT, payload: numbered(turn % 2 ? 48 : 600, turn) }];
    case 'ptp':
      return syncAndFollowUp(stream, turn);
    default:
      return [{ port: NTP_PORT, payload: request(stream, turn) }];
  }
}
