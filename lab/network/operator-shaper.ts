import { NTP_PORT } from '../../host/ntp/packet.js';
import { addIfb, type Device } from './link.js';
import { fifoOf, FRAME_BYTES, HTB_FRAMING, type Direction } from './modem.js';

/** Below the modem's rates, so that the queue forms in the router. */
export const SHAPER_BITS_PER_SECOND = { up: 19e6, down: 90e6 } as const;
const BUFFER_MS = 50;
/** The share of the rate that the class for port 123 may use without borrowing. */
const NTP_SHARE = 0.05;
const ACK_SHARE = 0.25;
/** tc's default for the upload, and a millisecond's worth for the download as in sqm-scripts. */
const BURST_BYTES = { up: 1600, down: SHAPER_BITS_PER_SECOND.down / 8000 };

/** One FIFO for all traffic, or a class for port 123 that goes ahead of that FIFO, or also one for
 * TCP's acknowledgements, which does for them what fq_codel would. */
export type Queueing = 'fifo' | 'ntp-first' | 'ntp-and-acks-first';

/**
 * Shapes one direction of a port with htb, as an operator would without ntptc. The download is
 * redirected to an IFB, the way sqm-scripts does it. Returns the function that undoes it.
 */
export function addOperatorShaper(
  { ns, name }: Pick<Device, 'ns' | 'name'>,
  direction: Direction,
  queueing: Queueing,
): () => void {
  if (direction === 'up') {
    ns.tc(...htbCommands(name, direction, queueing));
    return () => ns.tc(`qdisc delete dev ${name} root`);
  }
  const ifb = addIfb(ns, `ifb4${name}`).name;
  ns.tc(
    ...htbCommands(ifb, direction, queueing),
    `qdisc add dev ${name} handle ffff: ingress`,
    `filter add dev ${name} parent ffff: protocol all prio 10 u32 match u32 0 0 flowid 1:1` +
      ` action mirred egress redirect dev ${ifb}`,
  );
  return () => {
    ns.tc(`qdisc delete dev ${name} handle ffff: ingress`);
    ns.ip(`link delete ${ifb}`);
  };
}

function htbCommands(device: string, direction: Direction, queueing: Queueing): string[] {
  const [ceil, burst] = [SHAPER_BITS_PER_SECOND[direction], BURST_BYTES[direction]];
  const addClass = (parent: string, id: string, share: number, prio = 0): string =>
    `class add dev ${device} parent ${parent} classid ${id} htb rate ${Math.round(share * ceil)}bit` +
    ` ceil ${ceil}bit ${HTB_FRAMING} burst ${burst}b cburst ${burst}b quantum ${FRAME_BYTES} prio ${prio}`;
  const root = `qdisc add dev ${device} root handle 1: htb default 20`;
  const fifo = `qdisc add dev ${device} parent 1:20 ${fifoOf(BUFFER_MS, ceil)}`;
  if (queueing === 'fifo') return [root, addClass('1:', '1:20', 1), fifo];
  const hasAcks = queueing === 'ntp-and-acks-first';
  const acks = [
    addClass('1:1', '1:15', ACK_SHARE, 1),
    `qdisc add dev ${device} parent 1:15 pfifo limit 1000`,
    `filter add dev ${device} parent 1: protocol ip prio 2 u32 match ip protocol 6 0xff` +
      ' match u16 0 0xff80 at 2 flowid 1:15',
  ];
  return [
    root,
    addClass('1:', '1:1', 1),
    addClass('1:1', '1:10', NTP_SHARE),
    addClass('1:1', '1:20', 1 - NTP_SHARE - (hasAcks ? ACK_SHARE : 0), 2),
    ...(hasAcks ? acks : []),
    fifo,
    `qdisc add dev ${device} parent 1:10 pfifo limit 100`,
    ...['sport', 'dport'].map(
      (port) =>
        `filter add dev ${device} parent 1: protocol ip prio 1 u32 match ip protocol 17 0xff` +
        ` match ip ${port} ${NTP_PORT} 0xffff flowid 1:10`,
    ),
  ];
}
