import { closeSync } from 'node:fs';
import { checked } from '../../bpf/libbpf.js';
import { hasQdisc } from '../sys/tc.js';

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
  private heldBack = false;

  constructor(private readonly explain: (line: string) => void) {}

  /**
   * Multicast routing leaves the timestamp on a packet. fq takes it for a time to send, decades
   * ahead, and drops the packet. So ntptc does not ask for timestamps beside an fq qdisc.
   */
  follow(wanted: boolean): void {
    const heldBack = wanted && hasQdisc('fq');
    if (heldBack && !this.heldBack) {
      this.explain('kernelTimestamps is suspended while there is an fq qdisc');
    }
    this.heldBack = heldBack;
    this.switch(wanted && !heldBack);
  }

  private switch(on: boolean): void {
    if (on && this.fd === undefined) {
      this.fd = socket(AF_INET, SOCK_DGRAM_CLOEXEC, 0);
      setOption(this.fd, SOL_SOCKET, SO_TIMESTAMPNS, Int32Array.of(1), 4);
    } else if (!on && this.fd !== undefined) {
      closeSync(this.fd);
      this.fd = undefined;
    }
  }
}
