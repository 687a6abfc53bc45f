import { closeSync } from 'node:fs';
import { setsockopt, SOCK_CLOEXEC, SOCK_DGRAM, socket } from '../../../ffi/libc.js';
import { words } from '../../bpf/map.js';
import type { Switch } from '../../settings.js';
import type { Device } from './devices.js';
import { usesRps } from './rps.js';
import { hasQdisc } from './qdiscs.js';

const AF_INET = 2;
const SOL_SOCKET = 1;
const SO_TIMESTAMPNS = 35;

/** The kernel timestamps every packet it receives while any socket asks, even one never bound. */
export class ReceiveTimestamps {
  private fd: number | undefined;
  private suspended = false;
  private rpsUnknown = false;

  constructor(private readonly explain: (line: string) => void) {}

  /**
   * Multicast routing leaves the timestamp on a packet. fq takes it for a time to send, decades
   * ahead, and drops the packet. So ntptc does not ask for timestamps beside an fq qdisc.
   */
  follow(setting: Switch, devices: readonly Device[]): void {
    const wanted = setting === 'auto' ? this.maySteer(devices) : setting;
    const suspended = wanted && hasQdisc('fq');
    if (suspended && !this.suspended) {
      this.explain('kernelTimestamps is suspended while there is an fq qdisc');
    }
    this.suspended = suspended;
    this.switch(wanted && !suspended);
  }

  close(): void {
    this.switch(false);
  }

  /**
   * Without RPS or RFS, the kernel takes its timestamp just before TC ingress, so it adds nothing.
   * In doubt the answer is yes: a needless timestamp costs a clock read, a missing one accuracy.
   */
  private maySteer(devices: readonly Device[]): boolean {
    const steers = usesRps(devices);
    if (steers === undefined && !this.rpsUnknown) {
      this.explain(
        'receive timestamps are on, because /sys does not show whether the ports use RPS; ' +
          'set kernelTimestamps to true or false to decide',
      );
    }
    this.rpsUnknown = steers === undefined;
    return steers ?? true;
  }

  private switch(on: boolean): void {
    if (on && this.fd === undefined) {
      this.fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
      setsockopt(this.fd, SOL_SOCKET, SO_TIMESTAMPNS, words(1), 4);
    } else if (!on && this.fd !== undefined) {
      closeSync(this.fd);
      this.fd = undefined;
    }
  }
}
