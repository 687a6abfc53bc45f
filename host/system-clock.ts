import { declare } from '../ffi/libc.js';

const CLOCK_REALTIME = 0;
const clockGettime = declare<[number, Buffer]>('int clock_gettime(int, void *)');
const timespec = Buffer.alloc(16);

export function readTimespecNs(raw: Buffer): bigint {
  return raw.readBigInt64LE(0) * 1_000_000_000n + raw.readBigInt64LE(8);
}

/** The clock of the kernel's packet timestamps, in nanoseconds since 1970. */
export function unixNowNs(): bigint {
  clockGettime(CLOCK_REALTIME, timespec);
  return readTimespecNs(timespec);
}
