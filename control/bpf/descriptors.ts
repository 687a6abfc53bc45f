import { closeSync } from 'node:fs';
import { checked } from './libbpf.js';

export const pin = checked<[number, string]>('int bpf_obj_pin(int fd, const char *path)');
export const openPin = checked<[string]>('int bpf_obj_get(const char *path)');
const getInfo = checked<[number, Uint32Array, Uint32Array]>(
  'int bpf_obj_get_info_by_fd(int fd, void *info, void *size)',
);

export function withFd<Result>(fd: number, use: (fd: number) => Result): Result {
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

/** The first 32-bit words of the kernel's description of a program, map or link. */
export function infoOf(fd: number, words: number): Uint32Array {
  const info = new Uint32Array(words);
  getInfo(fd, info, Uint32Array.of(info.byteLength));
  return info;
}
