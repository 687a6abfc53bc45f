import { closeSync, readSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it } from 'vitest';
import { ChronySock } from '../../host/index.js';
import { bind, socket, SOCK_DGRAM } from '../../ffi/libc.js';
import { Lab } from '../../lab/index.js';

const lab = new Lab();
afterEach(() => lab.close());

const reading = (corrected) => ({
  sample: { corrected, offsetNs: -1500n },
  receivedAtNs: 2_100_000_000_123_456_789n,
  leap: 1,
});

/** Binds the path as chronyd does on every start, for as long as `use` runs. */
function withReader(path: string, use: (read: () => Buffer) => void) {
  const fd = socket(1, SOCK_DGRAM, 0);
  const name = Buffer.from(`\x01\0${path}\0`);
  rmSync(path, { force: true });
  bind(fd, name, name.length);
  const data = Buffer.alloc(64);
  try {
    use(() => data.subarray(0, readSync(fd, data)));
  } finally {
    closeSync(fd);
  }
}

it("writes chrony's sample, and finds the socket again after a restart", () => {
  const chrony = lab.own(new ChronySock(join(lab.dir, 'sock')));
  for (const code of ['ENOENT', 'ECONNREFUSED']) {
    expect(() => chrony.send(reading(true))).toThrow(expect.objectContaining({ code }));
    withReader(chrony.path, (read) => {
      chrony.send(reading(true));
      const raw = read();
      expect([raw.readBigInt64LE(0), raw.readBigInt64LE(8)]).toEqual([2_100_000_000n, 123_456n]);
      expect(raw.readDoubleLE(16)).toBe(-1.5e-6);
      expect(raw.toString('hex', 24)).toBe('00000000' + '01000000' + '00000000' + '4b434f53');
    });
  }
});

it('holds back uncorrected samples until corrections seem to be gone for good', () => {
  const chrony = lab.own(new ChronySock(join(lab.dir, 'sock')));
  withReader(chrony.path, () => {
    const sent = [false, true, ...Array(17).fill(false)].map((is) => chrony.send(reading(is)));
    expect(sent).toEqual([true, true, ...Array(16).fill(false), true]);
  });
});
