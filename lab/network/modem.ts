import type { Lab } from '../lab.js';
import type { Namespace } from '../namespace.js';
import { addVeth, setOffloads, type Device } from './link.js';
import { connectSubnet, forwarder, routes, type Host, type Topology } from './topology.js';

/** `up` is from the client to the server. */
export type Direction = 'up' | 'down';

export const MODEM_BITS_PER_SECOND = { up: 20e6, down: 100e6 } as const;
/** A full packet as a qdisc counts it, with its Ethernet header. */
export const FRAME_BYTES = 1514;
/** Ethernet's preamble, checksum and gap, which the router does not see, and its shortest frame. */
export const MODEM_FRAMING = { octets: 24, mpu: 84 } as const;
/** The same for an htb class. */
export const HTB_FRAMING = `overhead ${MODEM_FRAMING.octets} mpu ${MODEM_FRAMING.mpu}`;
const BUFFER_MS = 100;
/**
 * htb's timer fires 10 to 40 µs late, and without a burst that time is lost for every packet. The
 * modem would then be no faster than the router's shaper. These bursts are 60 µs of each line.
 */
const BURST_BYTES = { up: 150, down: 750 };

/** Hosts send and receive single frames with real checksums, as a wire carries them. */
export const NO_OFFLOADS = {
  tso: false,
  gso: false,
  gro: false,
  txChecksum: false,
  rxChecksum: false,
};

export interface Line extends Topology<Host> {
  /** The modem's two interfaces, by the direction in which each sends. */
  readonly modem: Readonly<Record<Direction, Device>>;
}

/** client – router – modem – server, with the addresses of `routed`. */
export function behindModem(lab: Lab): Line {
  return modemTo(lab, (modem) => addVeth([lab.namespace('server'), 'eth0'], [modem, 'line0']));
}

/**
 * The modem is a bridge that serialises packets at the rate of its line, and buffers those that come
 * faster. `connect` joins it to the server, and gives the interface of each.
 */
export function modemTo(
  lab: Lab,
  connect: (modem: Namespace) => [server: Device, line: Device],
): Line {
  const [ns, modem] = [forwarder(lab), lab.namespace('modem')];
  const [client, lan] = connectSubnet(
    ...addVeth([lab.namespace('client'), 'eth0'], [ns, 'lan0']),
    0,
  );
  const [near, ethernet] = addVeth([ns, 'wan0'], [modem, 'eth0']);
  const [far, line] = connect(modem);
  modem.ip(
    'link add br0 type bridge mcast_snooping 0',
    ...[ethernet, line].map(({ name }) => `link set ${name} master br0`),
    'link set br0 up',
  );
  serialise(line, 'up');
  serialise(ethernet, 'down');

  const [wan, server] = connectSubnet(near, far, 1);
  client.ns.ip(...routes(lan));
  server.ns.ip(...routes(wan));
  for (const host of [client, server]) setOffloads(host, NO_OFFLOADS);
  const router = { ns, lan, wan };
  return { client, server, router, routers: [router], modem: { up: line, down: ethernet } };
}

/** Makes the line this share of its usual speed, as a mobile one can become. Its buffers stay. */
export function setLineSpeed({ modem }: Line, share: number): void {
  for (const direction of ['up', 'down'] as const) {
    const { ns, name } = modem[direction];
    ns.tc(paceCommand(name, direction, share));
  }
}

/** A pfifo that holds this many milliseconds of full packets. */
export function fifoOf(ms: number, bitsPerSecond: number): string {
  return `pfifo limit ${Math.round(((ms / 1000) * bitsPerSecond) / (8 * FRAME_BYTES))}`;
}

/**
 * An htb with next to no burst lets a packet go only when the one before it has had its time on the wire.
 * A tbf would not do: it lets a small packet follow a large one at once.
 */
function paceCommand(name: string, direction: Direction, share: number): string {
  const [rate, burst] = [
    Math.round(share * MODEM_BITS_PER_SECOND[direction]),
    BURST_BYTES[direction],
  ];
  const pace = `rate ${rate}bit ${HTB_FRAMING} burst ${burst}b cburst ${burst}b quantum ${FRAME_BYTES}`;
  return `class replace dev ${name} parent 1: classid 1:1 htb ${pace}`;
}

function serialise({ ns, name }: Device, direction: Direction): void {
  ns.tc(
    `qdisc add dev ${name} root handle 1: htb default 1`,
    paceCommand(name, direction, 1),
    `qdisc add dev ${name} parent 1:1 ${fifoOf(BUFFER_MS, MODEM_BITS_PER_SECOND[direction])}`,
  );
}
