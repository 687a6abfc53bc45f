import { constants } from 'node:os';
import { afterAll, expect, it, vi } from 'vitest';
import { socket, SystemError } from '../../../ffi/libc.js';
import { Lab } from '../../../lab/index.js';
import { bound } from './rig.js';

vi.mock('../../../ffi/libc.js', async (original) => {
  const libc = await original();
  return { ...libc, socket: vi.fn(libc.socket) };
});

const lab = new Lab();
afterAll(() => lab.close());
const ns = lab.namespace('host');
const address = '127.0.0.1';

it('says so when the kernel has no UDP-Lite', () => {
  vi.mocked(socket).mockImplementationOnce(() => {
    throw new SystemError('socket', constants.errno.EPROTONOSUPPORT);
  });
  expect(() => bound(ns, { address, protocol: 'udp-lite' })).toThrow(/kernel has no UDP-Lite/);
});
