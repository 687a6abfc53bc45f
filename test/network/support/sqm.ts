import type { Namespace } from '../../../lab/index.js';
import { SLOW_RATE } from './queue.js';

const SHAPER = `tbf rate ${SLOW_RATE} burst 2kb limit 1mb`;

/** Does to a port what sqm-scripts does, and like it goes on after any error. */
export class Sqm {
  constructor(
    private readonly ns: Namespace,
    private readonly port = 'wan0',
    readonly ifb = `ifb4${port}`,
    private readonly shaper = SHAPER,
  ) {}

  start(): void {
    const { port, ifb, shaper } = this;
    this.run(
      `ip link add name ${ifb} type ifb`,
      `tc qdisc del dev ${port} root`,
      `tc qdisc add dev ${port} root ${shaper}`,
      `tc qdisc del dev ${port} handle ffff: ingress`,
      `tc qdisc add dev ${port} handle ffff: ingress`,
      `tc qdisc add dev ${ifb} root ${shaper}`,
      `ip link set dev ${ifb} up`,
      `tc filter add dev ${port} parent ffff: protocol all prio 10 u32 match u32 0 0 flowid 1:1 ` +
        `action mirred egress redirect dev ${ifb}`,
    );
  }

  stop(): void {
    const { port, ifb } = this;
    this.run(
      `tc qdisc del dev ${port} ingress`,
      `tc qdisc del dev ${port} root`,
      `tc qdisc del dev ${ifb} root`,
      `ip link set dev ${ifb} down`,
      `ip link delete ${ifb} type ifb`,
    );
  }

  /** How many packets have been through the download shaper. */
  shaped(): number {
    return JSON.parse(this.ns.run('ip', '-s', '-j', 'link', 'show', this.ifb))[0].stats64.tx
      .packets;
  }

  run(...commands: string[]): void {
    this.ns.run('sh', '-c', `${commands.join('\n')}\ntrue`);
  }
}
