import { closeSync } from 'node:fs';
import { checked } from '../bpf/libbpf.js';

const AF_INET = 2;
const SOCK_DGRAM_CLOEXEC = 0x80002;
const SOL_SOCKET = 1;
const SO_TIMESTAMPNS = 35;

const socket = checked<[number, number, number]>('int socket(int family, int type, int protocol)');
const setOption = checked<[number, number, number, Int32Array, number]>(
  'int setsockopt(int fd, int level, int name, const void *value, uint32_t size)',
);

/** The kernel timestamps every packet it receives while any socket asks, even one never bound. */
export class ReceiveTimestamps {
  private fd: number | undefined;

  switch(on: boolean): void {
    if (on && this.fd === undefined) {
      this.fd = socket(AF_INET, SOCK_DGRAM_CLOEXEC, 0);
      setOption(this.fd, SOL_SOCKET, SO_TIMESTAMPNS, Int32Array.of(1), 4);
    } else if (!on && this.fd !== undefined) {
      closeSync(this.fd);
      this.fd = undefined;
    }
  }
}
