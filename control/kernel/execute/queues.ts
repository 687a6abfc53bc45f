// Makes and deletes the devices that state/queue.ts describes. A queue that is damaged, or of
// another kind than is wanted, is made again from the start.
import { existsSync } from 'node:fs';
import { programIdOf, putFilter } from '../../bpf/links.js';
import { messageOf, OperatorError } from '../../errors.js';
import { hookKey, type Layout } from '../parts/layout.js';
import type { Observation } from '../observe/observation.js';
import type { Owner } from '../parts/owner.js';
import { canServeAs, ifbOf, macvlanNameFor, MAX_QUEUE_MTU } from '../parts/queue.js';
import { type Queue, relayNameFor } from '../parts/queue.js';
import { type Device, Devices } from '../sys/devices.js';
import { batch, type Command, RefusedChange } from '../sys/iproute2.js';
import { MATCH_ALL } from '../sys/tc.js';
import { removeOldQueues } from '../upgrade/old-queues.js';
import { drain, REBUILD_TIMEOUT_MS, REMOVAL_TIMEOUT_MS } from './drain.js';
import type { Programs } from './programs.js';
import type { ShapedDevice } from './shaper-commands.js';
import { addShapers, mayGetBetterShaper, retuneCommands } from './shapers.js';

type PortQueue = readonly [port: number, queue: Queue];

const wantedIn = (target: Layout): PortQueue[] =>
  [...target.queues].flatMap(([port, queue]) => (queue === 'damaged' ? [] : [[port, queue]]));

function shaped([portIfindex, queue]: PortQueue): ShapedDevice[] {
  if ('ifbIfindex' in queue) return [];
  const { mtu, rateBytesPerSecond: rate } = queue;
  return [{ name: macvlanNameFor(portIfindex), portIfindex, mtu, rate }];
}

/** With no ARP or link-local address, the kernel sends only an MLD report, which the relay drops. */
function linkCommands(owner: Owner, [port, { mtu }]: PortQueue): Command[] {
  const [relay, macvlan] = [relayNameFor(port), macvlanNameFor(port)];
  const steps = [
    'arp off multicast off',
    ...(existsSync('/proc/sys/net/ipv6') ? ['addrgenmode none'] : []),
    'up',
  ];
  return [
    `link add name ${relay} address ${owner.relayAddress} mtu ${MAX_QUEUE_MTU} type ifb`,
    `link add name ${macvlan} address ${owner.macvlanAddress} mtu ${mtu} link ${relay} type macvlan`,
    ...[relay, macvlan].flatMap((name) => steps.map((step) => `link set dev ${name} ${step}`)),
  ].map((line) => ({ ifindex: port, words: [line] }));
}

function qdiscCommands(devices: Devices, [port, queue]: PortQueue): Command[] {
  const [relay, macvlan] = [relayNameFor(port), macvlanNameFor(port)];
  const ifb = ifbOf(queue);
  return [
    // If the program is removed, this keeps the IFB from sending packets out where they came in.
    `qdisc add dev ${relay} root pfifo limit 0`,
    `qdisc add dev ${relay} clsact`,
    // A packet that comes back from the IFB is marked to skip one action, and so goes on.
    ...(ifb === undefined
      ? []
      : [
          `qdisc add dev ${macvlan} clsact`,
          `filter add dev ${macvlan} egress protocol all ${MATCH_ALL} ` +
            `action mirred egress redirect dev ${devices.word(ifb)}`,
        ]),
  ].map((line) => ({ ifindex: port, words: [line] }));
}

function putProgram(owner: Owner, port: number, { ifindex }: Device, programFd: number): void {
  const handle = owner.auxiliaryHandle;
  try {
    putFilter({ ifindex, direction: 'egress', preference: 1, handle }, programFd);
  } catch (error) {
    const message = `cannot attach the program of its queue (${messageOf(error)})`;
    throw new RefusedChange(message, port, 'queue');
  }
}

/** The program comes last, since it shows that the rest is there. */
async function make(owner: Owner, queues: readonly PortQueue[], programs: Programs): Promise<void> {
  if (queues.length === 0) return;
  const links = queues.flatMap((it) => linkCommands(owner, it));
  await batch('ip', links, 'queue');
  const devices = await Devices.read();
  const qdiscs = queues.flatMap((it) => qdiscCommands(devices, it));
  await batch('tc', qdiscs, 'queue');
  await addShapers(owner, queues.flatMap(shaped));
  for (const [port] of queues) {
    const relay = devices.named(relayNameFor(port));
    if (!relay) throw new RefusedChange('its queue was deleted while it was made', port, 'queue');
    putProgram(owner, port, relay, programs(relay, 'relay'));
  }
}

/**
 * An earlier version's queue cannot be put back, so this fails the upgrade before that is touched.
 * No port has the ifindex 0, so whatever a crash leaves of the trial is removed as surplus.
 */
async function requireQueueDevices({ owner, queueDevices }: Observation): Promise<void> {
  if ([...queueDevices.values()].some(({ macvlan }) => macvlan)) return;
  const trial = linkCommands(owner, [0, { mtu: MAX_QUEUE_MTU, rateBytesPerSecond: 0n }]);
  const removal = { ifindex: 0, words: ['link del dev', relayNameFor(0)] };
  try {
    await batch('ip', [...(queueDevices.has(0) ? [removal] : []), ...trial, removal]);
  } catch (cause) {
    const advice = 'install the macvlan module, or remove the queues from the configuration';
    throw new OperatorError(`a queue now needs a macvlan (${messageOf(cause)}); ${advice}`, {
      cause,
    });
  }
}

/** Deleting a relay deletes its macvlan too. */
async function deleteOnceEmpty(
  { queueDevices, layout, devices }: Observation,
  ports: readonly number[],
  timeoutMs: number,
): Promise<void> {
  const shapers = ports.flatMap(
    (port) => ifbOf(layout.queues.get(port)) ?? queueDevices.get(port)?.macvlan?.ifindex ?? [],
  );
  await drain(shapers, timeoutMs);
  const commands = ports.flatMap((port) => {
    const relay = queueDevices.get(port)?.relay;
    return relay ? { ifindex: port, words: ['link del dev', devices.word(relay.ifindex)] } : [];
  });
  await batch('ip', commands);
}

/** The ports whose queue has to be made again. Their traffic must go round it meanwhile. */
export function outdatedQueues(observed: Observation, target: Layout): number[] {
  const { queues, oldQueues } = observed.layout;
  return wantedIn(target)
    .filter(
      ([port, wanted]) =>
        oldQueues.has(port) ||
        (queues.has(port) && !canServeAs(queues.get(port), wanted)) ||
        mayGetBetterShaper(observed, port),
    )
    .map(([port]) => port);
}

/** Makes the queues that are missing, and gives the others their rate and MTU in place. */
export async function addQueues(
  observed: Observation,
  target: Layout,
  programs: Programs,
): Promise<void> {
  const outdated = outdatedQueues(observed, target);
  if (outdated.some((port) => observed.layout.oldQueues.has(port)))
    await requireQueueDevices(observed);
  const wanted = wantedIn(target).filter(([port]) => !outdated.includes(port));
  const [links, qdiscs]: [Command[], Command[]] = [[], []];
  for (const [port, queue] of wanted) {
    const [found, tree] = [observed.layout.queues.get(port), observed.shaperTrees.get(port)];
    if (typeof found !== 'object') continue;
    const hasNewMtu = found.mtu !== queue.mtu;
    if (hasNewMtu)
      links.push({
        ifindex: port,
        words: ['link set dev', macvlanNameFor(port), 'mtu', queue.mtu],
      });
    const [device] = shaped([port, queue]);
    if (device && tree && (hasNewMtu || tree.rateBytesPerSecond !== device.rate))
      qdiscs.push(...retuneCommands(device, tree));
  }
  await batch('tc', qdiscs, 'queue');
  await batch('ip', links, 'queue');
  const missing = wanted.filter(([port]) => !observed.layout.queues.has(port));
  await make(observed.owner, missing, programs);
}

/** Swaps in `programs` on each relay that stays and runs another. */
export function replaceRelayPrograms(
  observed: Observation,
  target: Layout,
  programs: Programs,
): void {
  for (const [port, wanted] of wantedIn(target)) {
    const relay = observed.queueDevices.get(port)?.relay;
    if (!relay || !canServeAs(observed.layout.queues.get(port), wanted)) continue;
    const programFd = programs(relay, 'relay');
    if (observed.programIds.get(hookKey(relay.ifindex, 'relay')) !== programIdOf(programFd))
      putProgram(observed.owner, port, relay, programFd);
  }
}

export async function rebuildQueues(
  observed: Observation,
  target: Layout,
  programs: Programs,
): Promise<void> {
  const ports = outdatedQueues(observed, target);
  await removeOldQueues(observed, ports, REBUILD_TIMEOUT_MS);
  await deleteOnceEmpty(observed, ports, REBUILD_TIMEOUT_MS);
  const queues = wantedIn(target).filter(([port]) => ports.includes(port));
  await make(observed.owner, queues, programs);
}

/** Deletes the queues that are no longer wanted, once what they hold has been sent. */
export async function removeQueues(observed: Observation, target: Layout): Promise<string[]> {
  const ports = [...observed.layout.queues.keys()].filter((port) => !target.queues.has(port));
  const old = [...observed.layout.oldQueues].filter(
    (port) => !target.queues.has(port) && !target.oldQueues.has(port),
  );
  const lines = await removeOldQueues(observed, old, REMOVAL_TIMEOUT_MS);
  await deleteOnceEmpty(observed, ports, REMOVAL_TIMEOUT_MS);
  return [...lines, ...ports.map((port) => `removed the queue device ${macvlanNameFor(port)}`)];
}
