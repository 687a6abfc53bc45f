// Makes and deletes the hold device that parts/hold.ts describes. No port's entry may name it
// while either is under way.
import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { DELAY_LINES, DELAY_QDISC, HOLD_KEY, HOLD_MTU } from '../parts/hold.js';
import type { Observation } from '../observe/observation.js';
import type { Owner } from '../parts/owner.js';
import { type Device, Devices } from '../sys/devices.js';
import { batch, type Command, RefusedChange } from '../sys/iproute2.js';
import { readQdiscs } from '../sys/qdiscs.js';
import { MATCH_ALL } from '../sys/tc.js';
import { putProgram } from './programs.js';

const DELAY_LINE_PACKETS = 1000;
/** Too small for IPv6, which therefore keeps off a new device until it has been configured. */
const INITIAL_MTU = 68;
/** Longer than the slow delay line takes for a full packet. */
const QUIET_MS = 50;
const DRAIN_TIMEOUT_MS = 3000;
const DRAIN_POLL_MS = 10;

const command = (...words: Command['words']): Command => ({ ifindex: HOLD_KEY, words });

/** Without multicast and a link-local address, a device sends neither MLD nor ND. */
function linkCommands({ holdEnds: { program, sleep } }: Owner): Command[] {
  const identity = ({ name, address }: typeof program): string =>
    `name ${name} address ${address} mtu ${INITIAL_MTU}`;
  const steps = [
    'arp off multicast off',
    `mtu ${HOLD_MTU}`,
    ...(existsSync('/proc/sys/net/ipv6') ? ['addrgenmode none'] : []),
    'up',
  ];
  return [
    command('link add', identity(program), 'type veth peer', identity(sleep)),
    ...[program, sleep].flatMap(({ name }) => steps.map((it) => command('link set dev', name, it))),
  ];
}

function qdiscCommands({ holdEnds: { program, sleep } }: Owner): Command[] {
  const lines = DELAY_LINES.flatMap(({ classId, fifo, rateBytesPerSecond }) => [
    command(
      `class add dev ${sleep.name} parent ${DELAY_QDISC} classid ${classId}`,
      `htb rate ${rateBytesPerSecond}bps burst 1b cburst 1b quantum 1514`,
    ),
    command(
      `qdisc add dev ${sleep.name} parent ${classId} handle ${fifo}`,
      `pfifo limit ${DELAY_LINE_PACKETS}`,
    ),
  ]);
  return [
    command(`qdisc add dev ${sleep.name} root handle ${DELAY_QDISC} htb`),
    ...lines,
    // A packet from an IFB is marked to skip one hook, and would skip our program and be lost. Any
    // filter that matches uses the mark up. This one matches all, and sends it on without a wait.
    command(
      `filter add dev ${sleep.name} parent ${DELAY_QDISC} protocol all`,
      `${MATCH_ALL} classid ${DELAY_QDISC}0`,
    ),
    command(`qdisc add dev ${program.name} clsact`),
  ];
}

/** `programPath` is the pin of the hold program. */
export async function addHoldDevice(owner: Owner, programPath: string): Promise<void> {
  await batch('ip', linkCommands(owner));
  await batch('tc', qdiscCommands(owner));
  const device = (await Devices.read()).named(owner.holdEnds.program.name);
  if (!device) throw new RefusedChange('the hold device was deleted while it was made', HOLD_KEY);
  const place = { ifindex: device.ifindex, placement: 'hold', preference: 1 } as const;
  putProgram(owner, device, place, programPath);
}

/** Waits for it to empty. Deleting one end deletes both. */
export async function removeHoldDevice({ holdEnds, devices }: Observation): Promise<void> {
  const ends = [holdEnds.program, holdEnds.sleep].filter((end) => end !== undefined);
  const [first] = ends;
  if (!first) return;
  await drain(ends);
  try {
    await batch('ip', [command('link del dev', devices.word(first.ifindex))]);
  } catch (error) {
    // Somebody else may have deleted it since it was observed.
    if ((await Devices.read()).at(first.ifindex)) throw error;
  }
}

/** A packet that goes round without sleeping is in no qdisc, but the clsact counts each lap. */
async function drain(ends: readonly Device[]): Promise<void> {
  const startMs = performance.now();
  let [lastSent, quietSinceMs] = [-1, startMs];
  for (let nowMs = startMs; nowMs - startMs < DRAIN_TIMEOUT_MS; nowMs = performance.now()) {
    const { root, hooks } = readQdiscs();
    const qdiscs = ends.flatMap(({ ifindex }) => [root.get(ifindex), hooks.get(ifindex)]);
    const sent = qdiscs.reduce((sum, it) => sum + (it?.sentPackets ?? 0), 0);
    if (sent !== lastSent || qdiscs.some((it) => it?.queuedPackets)) {
      [lastSent, quietSinceMs] = [sent, performance.now()];
    } else if (nowMs - quietSinceMs >= QUIET_MS) {
      return;
    }
    await setTimeout(DRAIN_POLL_MS);
  }
}
