import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onlyIf } from './only-if.js';

const FILE_HEADER_SIZE = 24;
const RECORD_HEADER_SIZE = 16;
/** With timestamps in microseconds and in nanoseconds. */
const MAGIC_NUMBERS = [0xa1b2c3d4, 0xa1b23c4d];

/** The frames in a little-endian pcap file. */
export function readPcap(path: string): Buffer[] {
  const file = readFileSync(path);
  if (!MAGIC_NUMBERS.includes(file.readUInt32LE(0))) {
    throw new Error(`${path} is not a little-endian pcap file`);
  }
  const frames: Buffer[] = [];
  for (let at = FILE_HEADER_SIZE; at < file.length;) {
    const start = at + RECORD_HEADER_SIZE;
    at = start + file.readUInt32LE(at + 8);
    frames.push(file.subarray(start, at));
  }
  return frames;
}

/** The captures are not ours to ship. If a folder is named but lacks them, their tests fail. */
export const IF_CAPTURES = onlyIf(
  process.env.NTPTC_CAPTURES,
  "no captures to replay; set NTPTC_CAPTURES to the tests/ folder of tcpdump's sources",
);

/** The frames of one of tcpdump's test captures, such as `ntp.pcap`. */
export function readCapture(name: string): Buffer[] {
  return readPcap(join(process.env.NTPTC_CAPTURES!, name));
}
