import { Type } from '@sinclair/typebox';
import type { Static, TLiteral, TOptionalWithFlag, TSchema, TUnion } from '@sinclair/typebox';
import { FRAMING_KEYWORDS } from '../framing.js';
import { MAX_NTP_PORTS, MAX_PORTS, MAX_PREFIXES } from '../settings.js';

/** The schema keyword that completes the error message "KEY must be …". */
export const EXPECTED = 'x-expected';

export const DURATION_FORM =
  'a duration in whole nanoseconds with a unit (ns, us, µs, ms or s), such as 200ms';
export const RATE_FORM = 'a rate with a unit (bit, kbit, mbit, gbit or tbit), such as 95mbit';
export const OVERHEAD_RANGE = { minimum: -64, maximum: 256 };
export const OVERHEAD_FORM = `a number of octets from -64 to 256, or a keyword of cake's (${FRAMING_KEYWORDS.join(', ')})`;

export const DEFAULTS = {
  maxCorrection: '1s',
  fieldType: 0xf506,
  checksum: 'complement',
  protocols: { ntpv4: true, ntpv5: true, ptp: false, udpLite: false },
  measureUncounted: 'auto',
  kernelTimestamps: 'auto',
  hold: true,
  clientTable: true,
  observe: false,
  ntpPorts: [123],
  ptp: { twoStep: false, mutableCorrection: false },
  role: 'transit',
  mode: 'tc',
  latency: '0ns',
} as const;

const closed = { additionalProperties: false, [EXPECTED]: 'a mapping of keys to values' };

const duration = Type.String({ examples: ['200ms'], [EXPECTED]: DURATION_FORM });
const rate = Type.String({ examples: ['95mbit'], [EXPECTED]: RATE_FORM });
const flag = Type.Boolean({ [EXPECTED]: 'true or false' });
const flagOrAuto = Type.Union([Type.Boolean(), Type.Literal('auto')], {
  [EXPECTED]: 'true, false or auto',
});

/** JSON has no hexadecimal numbers, so a string will do. */
const uint16 = Type.Union(
  [
    Type.Integer({ minimum: 0, maximum: 0xffff }),
    Type.String({ pattern: '^0[xX][0-9a-fA-F]{1,4}$' }),
  ],
  { [EXPECTED]: 'an integer from 0 to 65535, or 0x0 to 0xFFFF' },
);

function choice<const T extends string>(...values: T[]): TUnion<TLiteral<T>[]> {
  const literals = values.map((value) => Type.Literal(value));
  return Type.Union(literals, { [EXPECTED]: `one of ${values.join(', ')}` });
}

function setting<T extends TSchema>(
  schema: T,
  description: string,
  fallback?: Static<T>,
): TOptionalWithFlag<T, true> {
  return Type.Optional<T>({
    ...schema,
    description,
    ...(fallback !== undefined && { default: fallback }),
  });
}

const QueueSchema = Type.Object(
  {
    rate: setting(rate, 'ntptc shapes all that leaves by the port to this rate.'),
    device: setting(
      Type.String({ [EXPECTED]: 'an interface name (in quotes if it looks like a number)' }),
      'Your own IFB device, which holds your qdisc.',
    ),
    ingressRate: setting(rate, 'ntptc shapes all that arrives by the port to this rate.'),
    overhead: setting(
      Type.Union([Type.Integer(OVERHEAD_RANGE), Type.String()], { [EXPECTED]: OVERHEAD_FORM }),
      'What the line adds to each IP packet.',
      'ethernet',
    ),
    mpu: setting(
      Type.Integer({ minimum: 0, maximum: 256, [EXPECTED]: 'a number of octets from 0 to 256' }),
      'The least that the line charges for a packet.',
    ),
    atm: setting(
      Type.Union([Type.Boolean(), ...choice('atm', 'ptm', 'noatm').anyOf], {
        [EXPECTED]: 'true, false, atm, ptm or noatm',
      }),
      'Whether the line cuts packets into ATM cells.',
    ),
  },
  {
    ...closed,
    minProperties: 1,
    [EXPECTED]: 'a mapping with rate, device or ingressRate, such as { rate: 19mbit }',
  },
);

const LinkRatesSchema = Type.Object(
  {
    up: setting(rate, "The link's real upload rate."),
    down: setting(rate, "The link's real download rate."),
  },
  {
    ...closed,
    minProperties: 2,
    [EXPECTED]: "the link's two rates, such as { up: 20mbit, down: 100mbit }",
  },
);

export const PortSchema = Type.Object(
  {
    id: setting(uint16, 'Added to Path ID. By default derived from the router and the interface.'),
    role: setting(
      choice('transit', 'clients', 'servers', 'both'),
      'What the port faces.',
      DEFAULTS.role,
    ),
    mode: setting(choice('tc', 'xdp', 'xdp-forward'), 'Where packets are timed.', DEFAULTS.mode),
    maxCorrection: setting(duration, 'The limit for packets that leave by this port.'),
    ingressLatency: setting(duration, 'Added for packets that arrive here.', DEFAULTS.latency),
    egressLatency: setting(duration, 'Added for packets that leave here.', DEFAULTS.latency),
    queue: setting(QueueSchema, 'The shapers whose delay is counted.'),
    estimate: setting(
      Type.Union([Type.Boolean(), LinkRatesSchema], {
        [EXPECTED]: "true, false, or the link's two rates, such as { up: 20mbit, down: 100mbit }",
      }),
      'Takes the queue beyond the port out for plain clients. It needs no rates.',
    ),
  },
  closed,
);

const ProtocolsSchema = Type.Object(
  {
    ntpv4: setting(flag, 'NTP version 4.', DEFAULTS.protocols.ntpv4),
    ntpv5: setting(flag, 'NTP version 5.', DEFAULTS.protocols.ntpv5),
    ptp: setting(flag, 'PTP.', DEFAULTS.protocols.ptp),
    udpLite: setting(flag, 'NTP over UDP-Lite.', DEFAULTS.protocols.udpLite),
  },
  closed,
);

const PtpSchema = Type.Object(
  {
    twoStep: setting(
      flag,
      "Add a Sync's residence to its Follow_Up, and a Delay_Req's to its Delay_Resp.",
      DEFAULTS.ptp.twoStep,
    ),
    mutableCorrection: setting(
      flag,
      "Correct messages with an AUTHENTICATION TLV too. Their receivers' check must leave the correctionField out.",
      DEFAULTS.ptp.mutableCorrection,
    ),
  },
  {
    ...closed,
    [EXPECTED]: 'a mapping, such as { twoStep: true }; PTP is switched on by protocols.ptp',
  },
);

const prefixes = Type.Array(Type.String({ [EXPECTED]: 'a prefix' }), {
  maxItems: MAX_PREFIXES,
  [EXPECTED]: `a list of at most ${MAX_PREFIXES} prefixes`,
});

export const ConfigSchema = Type.Object(
  {
    version: setting(Type.Literal(1, { [EXPECTED]: '1' }), 'The version of this format.', 1),
    maxCorrection: setting(
      duration,
      'The largest total correction that a packet may leave with.',
      DEFAULTS.maxCorrection,
    ),
    fieldType: setting(uint16, 'The type of the Correction Field.', DEFAULTS.fieldType),
    checksum: setting(choice('complement', 'udp'), 'What keeps the sum valid.', DEFAULTS.checksum),
    protocols: setting(ProtocolsSchema, 'The protocols to correct.'),
    measureUncounted: setting(
      flagOrAuto,
      'Track corrected packets until the driver has them. auto: on ports that have a qdisc.',
      DEFAULTS.measureUncounted,
    ),
    kernelTimestamps: setting(
      flagOrAuto,
      "Keep the kernel's receive timestamps on. auto: while a port has RPS or RFS.",
      DEFAULTS.kernelTimestamps,
    ),
    hold: setting(
      flag,
      'Delay packets that cannot be corrected, so that both directions take equally long.',
      DEFAULTS.hold,
    ),
    clientTable: setting(flag, 'Keep the addresses of recent clients.', DEFAULTS.clientTable),
    awareServers: setting(prefixes, 'Prefixes whose servers may be sent the Correction Field.'),
    exempt: setting(prefixes, 'An exchange with either end in one of these is left alone.'),
    observe: setting(flag, 'Measure, but change, hold and shape nothing.', DEFAULTS.observe),
    ntpPorts: setting(
      Type.Array(
        Type.Integer({ minimum: 1, maximum: 0xffff, [EXPECTED]: 'a UDP port from 1 to 65535' }),
        {
          minItems: 1,
          maxItems: MAX_NTP_PORTS,
          [EXPECTED]: `a list of 1 to ${MAX_NTP_PORTS} UDP ports, such as [123, 4123]`,
        },
      ),
      'The UDP ports of NTP servers.',
      [...DEFAULTS.ntpPorts],
    ),
    ptp: setting(PtpSchema, 'How PTP is corrected, if protocols.ptp is on.'),
    ports: setting(
      Type.Record(Type.String(), PortSchema, {
        maxProperties: MAX_PORTS,
        [EXPECTED]: `a mapping of at most ${MAX_PORTS} interface names to their settings, such as { lan0: { role: clients }, wan0: { role: servers } }`,
      }),
      'The interfaces to manage, by name or by a pattern such as ppp*.',
    ),
  },
  closed,
);

/** The configuration as written: no defaults filled in, no units converted. */
export type Config = Static<typeof ConfigSchema>;
export type PortConfig = Static<typeof PortSchema>;
