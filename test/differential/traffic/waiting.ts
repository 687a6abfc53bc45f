// Knows when the network is ready, and when its traffic has ended, without resting on a time.
import { setTimeout as sleep } from 'node:timers/promises';
import { bind, SOCK_DGRAM } from '../../../ffi/libc.js';
import { sendMessage } from '../../../host/udp/message.js';
import { encodeSocketAddress } from '../../../host/udp/socket-address.js';
import type { IpVersion } from '../../../lab/index.js';
import { SLOWDOWN } from '../../../lab/wait.js';
import type { Network, NodeName } from '../network/network.js';
import { drain } from '../network/sockets.js';
import { interfaceOf, openIpSocket } from './endpoints.js';

/** A wait fails only when both have passed, so a stall of this process does not use it up. */
const PATIENCE = { ms: 3000 * SLOWDOWN, looks: 200 };
const FIRST_PROBE_PORT = 6000;

export async function eventually(isDone: () => boolean | Promise<boolean>): Promise<boolean> {
  const deadline = performance.now() + PATIENCE.ms;
  for (let looks = 0; looks < PATIENCE.looks || performance.now() < deadline; looks++) {
    if (await isDone()) return true;
    await sleep(1);
  }
  return false;
}

/** A way for datagrams of no stream, from one node to an address of another. */
function openProbe(network: Network, from: NodeName, to: NodeName, ip: IpVersion, address: string) {
  const [sender, receiver] = [from, to].map((it) => openIpSocket(network, it, ip, SOCK_DGRAM));
  const port = FIRST_PROBE_PORT + network.ns[to].lab.nextSerial();
  const [any, name] = [ip === 'ipv4' ? '0.0.0.0' : '::', address].map((it) =>
    encodeSocketAddress({ address: it, port }),
  );
  bind(receiver, any, any.length);
  return {
    send: () => sendMessage(sender, Buffer.of(0), name, 0),
    hasArrived: () => drain(receiver).length > 0,
  };
}

/** The kernel brings carriers and IPv6 addresses up in the background. Bridges also learn by this. */
export async function untilConnected(network: Network): Promise<void> {
  const nodes = ['client', 'router', 'server'] as const;
  for (const ip of ['ipv4', 'ipv6'] as const) {
    for (const from of nodes) {
      for (const to of nodes.filter((it) => it !== from)) {
        const probe = openProbe(network, from, to, ip, interfaceOf(network, to, from)[ip]);
        const isConnected = await eventually(() => {
          probe.send();
          network.pump();
          return probe.hasArrived();
        });
        if (!isConnected) throw new Error(`the ${from} cannot reach the ${to} over ${ip}`);
      }
    }
  }
}

export interface Qdisc {
  readonly kind: string;
  readonly qlen: number;
  readonly drops: number;
}

export const qdiscsOf = ({ ns }: Network): Qdisc[] =>
  JSON.parse(ns.router.run('tc', '-s', '-j', 'qdisc'));

/**
 * Returns a function that waits until no packet is under way, and says false if that never happens.
 *
 * A packet under way is in a qdisc, or waits for a softirq of this CPU. A datagram over loopback
 * needs a softirq too. So once a few of those have arrived, any such packet has moved on to another
 * device, and shows in its counters.
 */
export function watchForRest(network: Network): () => Promise<boolean> {
  const loopback = openProbe(network, 'client', 'client', 'ipv4', '127.0.0.1');
  const countersAfterSoftirqs = async (): Promise<string> => {
    for (let round = 0; round < 3; round++) {
      network.pump();
      loopback.send();
      await eventually(loopback.hasArrived);
    }
    const counters = Object.values(network.ns).map((ns) => ns.readProcNet('dev'));
    return counters.join('').replace(/^ *lo:.*/gm, '');
  };
  return () =>
    eventually(async () => {
      const before = await countersAfterSoftirqs();
      await sleep(2);
      return (
        before === (await countersAfterSoftirqs()) &&
        qdiscsOf(network).every(({ qlen }) => qlen === 0) &&
        before === (await countersAfterSoftirqs())
      );
    });
}
