import { systemCall } from '../ffi/libc.js';
import type { ServerState } from './ntp/exchange.js';
import { LEAP_UNSYNCHRONIZED, referenceIdOf } from './ntp/packet.js';
import type { NtpTimestamp } from './ntp/time.js';

const adjtimex = systemCall<[Buffer]>('int adjtimex(void *)');
const TIMEX = { bytes: 208, maxerror: 24, status: 40 };
const STA_INS = 0x10;
const STA_DEL = 0x20;
const STA_UNSYNC = 0x40;
const STA_CLOCKERR = 0x1000;
const MAX_ERROR_US = 16_000_000;
const REFRESH_MS = 1000;

/** About a microsecond, as befits software timestamps. */
const PRECISION = -20;
/** The kernel does not know how far its daemon is from a reference clock. */
const DEFAULT_STRATUM = 3;
/** 127.127.1.1: above stratum 1 the ID is an address, and this one means the local clock. */
const LOCAL_CLOCK_ADDRESS = 0x7f7f0101;

/** What the daemon that steers the clock has told the kernel. */
export interface KernelClock {
  readonly status: number;
  readonly maxErrorUs: number;
}

export interface ClockOptions {
  /** Serves the system clock as a reference of this stratum, whatever the kernel says of it. */
  readonly localStratum?: number;
  /** The stratum to report while the kernel says that the clock is synchronised. */
  readonly stratum?: number;
}

export function readKernelClock(): KernelClock {
  // With `modes` zero the call changes nothing, and needs no privilege.
  const timex = Buffer.alloc(TIMEX.bytes);
  adjtimex(timex);
  const maxErrorUs = Number(timex.readBigInt64LE(TIMEX.maxerror));
  return { status: timex.readInt32LE(TIMEX.status), maxErrorUs };
}

export function stateOf(
  { status, maxErrorUs }: KernelClock,
  stratum: number,
  now: NtpTimestamp,
): ServerState {
  const state = {
    leap: status & STA_INS ? 1 : status & STA_DEL ? 2 : 0,
    stratum,
    precision: PRECISION,
    rootDelay: 0,
    rootDispersion: Math.ceil((Math.min(Math.max(maxErrorUs, 0), MAX_ERROR_US) * 2 ** 16) / 1e6),
    referenceId: stratum === 1 ? referenceIdOf('LOCL') : LOCAL_CLOCK_ADDRESS,
    referenceTimestamp: now,
  };
  if (!(status & (STA_UNSYNC | STA_CLOCKERR)) && maxErrorUs < MAX_ERROR_US) return state;
  const referenceId = referenceIdOf('INIT');
  return { ...state, leap: LEAP_UNSYNCHRONIZED, stratum: 0, referenceId, referenceTimestamp: 0n };
}

/** Returns the function that says what to tell others of the system clock. */
export function clockState(options: ClockOptions): (now: NtpTimestamp) => ServerState {
  const { localStratum, stratum = DEFAULT_STRATUM } = options;
  if (localStratum !== undefined) {
    return (now) => stateOf({ status: 0, maxErrorUs: 0 }, localStratum, now);
  }
  let kernel = readKernelClock();
  let readAtMs = performance.now();
  return (now) => {
    if (performance.now() - readAtMs > REFRESH_MS) {
      [kernel, readAtMs] = [readKernelClock(), performance.now()];
    }
    return stateOf(kernel, stratum, now);
  };
}
