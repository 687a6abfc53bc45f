import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { isUp } from '../sys/devices.js';
import { batch, type Command, RefusedChange } from '../sys/iproute2.js';
import type { Layout, Shaper } from '../state/layout.js';
import type { Observation } from '../state/observed.js';
import { readQdiscs } from '../sys/qdiscs.js';

const BUFFER_MS = 100n;
/** Lets tbf catch up after a late timer. Kept short, since a burst waits in the port, uncounted. */
const BURST_US = 250n;
/** Ethernet and two VLAN tags, rounded up. */
const LINK_HEADER_BYTES = 32;
const MAX_LIMIT_BYTES = 0xffffffffn;
/** The smallest queue limit that holds a whole GSO packet. */
const MIN_LIMIT_BYTES = 72_000n;
const DRAIN_TIMEOUT_MS = 1000;
const DRAIN_POLL_MS = 5;

type Named = readonly [name: string, shaper: Shaper];

function cake([name, { portIfindex, rateBytesPerSecond }]: Named): Command {
  const shape = ['cake bandwidth', `${rateBytesPerSecond}bps`];
  return { ifindex: portIfindex, words: ['qdisc replace dev', name, 'root handle 1:', ...shape] };
}

function tbf([name, { portIfindex, mtu, rateBytesPerSecond: rate = 0n }]: Named): Command {
  // tbf drops any packet that is larger than its burst.
  const burst = BigInt(mtu + LINK_HEADER_BYTES) + (rate * BURST_US) / 1_000_000n;
  let limit = (rate * BUFFER_MS) / 1000n;
  if (limit < MIN_LIMIT_BYTES) limit = MIN_LIMIT_BYTES;
  if (limit > MAX_LIMIT_BYTES) limit = MAX_LIMIT_BYTES;
  const shape = ['tbf rate', `${rate}bps`, 'burst', burst, 'limit', limit];
  return { ifindex: portIfindex, words: ['qdisc replace dev', name, 'root handle 1:', ...shape] };
}

function fqCodel([name, { portIfindex }]: Named): Command {
  const words = ['qdisc replace dev', name, 'parent 1:1 handle 2: fq_codel'];
  return { ifindex: portIfindex, words };
}

/** False if the kernel lacks the qdisc. Asking for one is what loads its module. */
async function tryQdiscs(commands: Command[]): Promise<boolean> {
  try {
    await batch('tc', commands, 'queue');
    return true;
  } catch (error) {
    if (error instanceof RefusedChange && error.message.includes('kind is unknown')) return false;
    throw error;
  }
}

function linkCommands(observed: Observation, [name, { portIfindex, mtu }]: Named): Command[] {
  const device = observed.devices.named(name);
  const steps: Command['words'][] = [];
  if (!device)
    steps.push(['link add name', name, 'address', observed.owner.ifbAddress, 'type ifb']);
  if (!device || !isUp(device)) {
    // With no link-local address, the device sends nothing of its own.
    if (existsSync('/proc/sys/net/ipv6')) steps.push(['link set dev', name, 'addrgenmode none']);
    steps.push(['link set dev', name, 'up']);
  }
  if (device?.mtu !== mtu) steps.push(['link set dev', name, 'mtu', mtu]);
  return steps.map((words) => ({ ifindex: portIfindex, words }));
}

/** Makes the IFB devices, and gives each the best shaper there is. A new rate keeps the queue. */
export async function addShapers(observed: Observation, target: Layout): Promise<void> {
  const wanted = [...target.shapers];
  const links = wanted.flatMap((named) => linkCommands(observed, named));
  await batch('ip', links, 'queue');

  const changed = wanted.filter(([name, { mtu, rateBytesPerSecond: rate }]) => {
    const present = observed.layout.shapers.get(name);
    return rate !== undefined && (present?.rateBytesPerSecond !== rate || present.mtu !== mtu);
  });
  const withKind = (kind: string | undefined): Named[] =>
    changed.filter(([name]) => {
      const qdisc = observed.qdiscs.root.get(observed.devices.named(name)?.ifindex ?? 0);
      return (qdisc?.rateBytesPerSecond === undefined ? undefined : qdisc.kind) === kind;
    });
  await batch('tc', [...withKind('cake').map(cake), ...withKind('tbf').map(tbf)], 'queue');

  const bare = withKind(undefined);
  if (await tryQdiscs(bare.map(cake))) return;
  await batch('tc', bare.map(tbf), 'queue');
  await tryQdiscs(bare.map(fqCodel));
}

/** Deletes the IFB devices that are no longer wanted, once what they hold has been sent. */
export async function removeShapers(observed: Observation, target: Layout): Promise<string[]> {
  const surplus = observed.devices.all.filter(
    ({ ifname }) => observed.layout.shapers.has(ifname) && !target.shapers.has(ifname),
  );
  if (surplus.length === 0) return [];
  for (let waitedMs = 0; waitedMs < DRAIN_TIMEOUT_MS; waitedMs += DRAIN_POLL_MS) {
    const { root } = readQdiscs();
    if (surplus.every(({ ifindex }) => !root.get(ifindex)?.queuedPackets)) break;
    await setTimeout(DRAIN_POLL_MS);
  }
  await batch(
    'ip',
    surplus.map(({ ifindex }) => ({
      ifindex,
      words: ['link del dev', observed.devices.word(ifindex)],
    })),
  );
  return surplus.map(({ ifname }) => `removed the queue device ${ifname}`);
}
