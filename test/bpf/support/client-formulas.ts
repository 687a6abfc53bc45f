// How real clients ask, what they make of a response, and what they refuse.

/** The four timestamps of RFC 5905, in nanoseconds. Client and server have the same, true time. */
export interface Sample {
  readonly t1: number;
  readonly t2: number;
  readonly t3: number;
  readonly t4: number;
}

export interface ClientKind {
  readonly version: 3 | 4;
  readonly hasTransmitTimestamp: boolean;
  /** Which of the last response's timestamps it sends back as its origin timestamp. */
  readonly echoes?: 'receive' | 'transmit';
  /** How far ahead its clock would be after this sample. */
  readonly errorNs: (sample: Sample) => number;
  readonly accepts?: (sample: Sample) => boolean;
}

const MS = 1e6;

export const rfc5905ErrorNs = ({ t1, t2, t3, t4 }: Sample): number => (t2 - t1 + (t3 - t4)) / 2;
export const delayNs = ({ t1, t2, t3, t4 }: Sample): number => t4 - t1 - (t3 - t2);
const transmitAlone = ({ t3, t4 }: Sample): number => t3 - t4;
const plusHalfRoundTrip = ({ t1, t3, t4 }: Sample): number => t3 + (t4 - t1) / 2 - t4;

const STANDARD = { version: 4, hasTransmitTimestamp: true, errorNs: rfc5905ErrorNs } as const;

export const CLIENTS = {
  lwIP: { version: 4, hasTransmitTimestamp: false, errorNs: transmitAlone },
  'lwIP with response checks': { ...STANDARD, errorNs: transmitAlone },
  MicroPython: { version: 3, hasTransmitTimestamp: false, errorNs: transmitAlone },
  ezTime: { version: 4, hasTransmitTimestamp: false, errorNs: plusHalfRoundTrip },
  'Kronos and TrueTime': {
    ...STANDARD,
    version: 3,
    // Rounding to milliseconds can add one, so an interval within one of the limit may go either way.
    accepts: ({ t2, t3 }) => Math.abs(t3 - t2) < 99 * MS,
  },
  OpenNTPD: { ...STANDARD, accepts: (sample) => delayNs(sample) >= 0 },
  ntpd: { ...STANDARD, echoes: 'transmit' },
  'chrony with xleave': { ...STANDARD, echoes: 'receive' },
} as const satisfies Record<string, ClientKind>;

export type ClientName = keyof typeof CLIENTS;
