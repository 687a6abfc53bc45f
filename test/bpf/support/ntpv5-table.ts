import {
  correctionField,
  FIELD_TYPE,
  filler,
  mac,
  ntpHeader,
  ntpv5,
  paddedField,
} from '../../../lab/packets/ntp-packets.js';
import { each, field, unknown, unknowns, type MessageRow } from './packet-tables.js';

const TOO_LARGE = 2n ** 63n - 1n;
const authenticator = paddedField(FIELD_TYPE.ntsAuthenticator, 40);

const ROWS: MessageRow[] = [
  ...each([0, 3, 4, 6, 7], (mode): MessageRow => {
    return [`mode ${mode}`, Buffer.concat([ntpHeader({ version: 5, mode }), field]), 'corrected'];
  }),
  ['one octet', ntpv5().subarray(0, 1), 'malformed'],
  ['a header that is a word short', ntpv5().subarray(0, 44), 'malformed'],
  ['a bare header', ntpv5(), 'no_field'],
  ...each([4, 5, 6, 7, 8, 27], (length): MessageRow => {
    return [`the field after one of ${length}`, ntpv5(paddedField(7, length), field), 'corrected'];
  }),
  ...each([0, 3, 33, 0xfffd, 0xffff], (length): MessageRow => {
    return [`a field that claims ${length}`, ntpv5(unknown(4, length), field), 'malformed'];
  }),
  ...each([25, 27, 29, 32], (length): MessageRow => {
    return [`our type of ${length}`, ntpv5(paddedField(FIELD_TYPE.correction, length)), 'no_field'];
  }),
  ['a last field without its padding', ntpv5(unknown(5)), 'malformed'],
  ['the field before the shortest field', ntpv5(field, unknown(4)), 'no_field'],
  ['the field inside another', ntpv5(unknown(4, 32), field), 'no_field'],
  ['two Correction Fields', ntpv5(field, field), 'corrected', 76],
  ['the field before an authenticator', ntpv5(field, authenticator), 'no_field'],
  ['the field after an authenticator', ntpv5(authenticator, field), 'corrected', 88],
  ['the field and a legacy MAC', ntpv5(field, mac(20)), 'malformed'],
  ['the field and a stray octet', ntpv5(field, filler(1)), 'malformed'],
  ['the field cut short', ntpv5(field).subarray(0, -4), 'malformed'],
  ['the field 3000 octets in', ntpv5(unknown(2952), field), 'corrected', 3000],
  ['the field as the 64th', ntpv5(...unknowns(63), field), 'corrected'],
  ['the field as the 65th', ntpv5(...unknowns(64), field), 'too_many_fields'],
  [
    'a correction too large to represent',
    ntpv5(correctionField({ delayCorrection: TOO_LARGE })),
    'over_limit',
  ],
];

export const NTPV5_MESSAGES = ROWS.map(([text, ...rest]): MessageRow => [
  `NTPv5, ${text}`,
  ...rest,
]);
