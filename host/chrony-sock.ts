import { closeSync } from 'node:fs';
import { sendto, socket, SOCK_CLOEXEC, SOCK_DGRAM } from '../ffi/libc.js';
import type { Measurement } from './outcome.js';

const AF_UNIX = 1;
const MSG_DONTWAIT = 0x40;
const MAX_PATH_BYTES = 107;
const SOCK_MAGIC = 0x534f434b;
const UNCORRECTED_TO_HOLD_BACK = 16;

type Reading = Pick<Measurement, 'sample' | 'receivedAtNs' | 'leap'>;

/**
 * chrony's `struct sock_sample` on a 64-bit system: a timeval, the offset in seconds (true time
 * less system time), then the ints `pulse`, `leap`, padding and `magic`.
 */
function encodeSockSample({ sample, receivedAtNs, leap }: Reading): Buffer {
  const raw = Buffer.alloc(40);
  raw.writeBigInt64LE(receivedAtNs / 1_000_000_000n, 0);
  raw.writeBigInt64LE((receivedAtNs / 1000n) % 1_000_000n, 8);
  raw.writeDoubleLE(Number(sample.offsetNs) / 1e9, 16);
  raw.writeInt32LE(leap, 28);
  raw.writeInt32LE(SOCK_MAGIC, 36);
  return raw;
}

/** Feeds chronyd's `refclock SOCK`. Each sample is addressed anew, so chronyd may come and go. */
export class ChronySock {
  private readonly name: Buffer;
  private fd: number | undefined;
  private sinceCorrected = Infinity;

  constructor(readonly path: string) {
    const bytes = Buffer.from(path);
    if (bytes.length === 0 || bytes.length > MAX_PATH_BYTES) {
      throw new RangeError(
        `the path of chronyd's socket must be 1 to ${MAX_PATH_BYTES} bytes long`,
      );
    }
    this.name = Buffer.concat([Buffer.of(AF_UNIX, 0), bytes, Buffer.of(0)]);
    this.fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  }

  /**
   * Returns false for a stray uncorrected sample among corrected ones, which is held back: it would
   * be a thousand times worse than they are. Throws a SystemError if chronyd is not reading.
   */
  send(reading: Reading): boolean {
    if (this.fd === undefined) throw new Error('the socket to chronyd is closed');
    if (reading.sample.corrected) this.sinceCorrected = 0;
    else if (++this.sinceCorrected <= UNCORRECTED_TO_HOLD_BACK) return false;
    const raw = encodeSockSample(reading);
    sendto(this.fd, raw, raw.length, MSG_DONTWAIT, this.name, this.name.length);
    return true;
  }

  close(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }
}
