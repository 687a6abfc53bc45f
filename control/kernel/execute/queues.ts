// Makes and deletes the devices that parts/queue.ts describes.
import { existsSync } from 'node:fs';
import { messageOf, OperatorError } from '../../errors.js';
import type { Observation } from '../observe/observation.js';
import type { Owner } from '../parts/owner.js';
import {
  ifbOf,
  isIngressQueue,
  portOfQueue,
  type QueueId,
  macvlanNameFor,
  MAX_QUEUE_MTU,
  relayNameFor,
  TRIAL_PORT,
} from '../parts/queue.js';
import type { Operands, Step } from '../plan/step.js';
import { Devices } from '../sys/devices.js';
import { batch, type Command, RefusedChange } from '../sys/iproute2.js';
import { MATCH_ALL } from '../sys/tc.js';
import { drain } from './drain.js';
import type { OwnDatapath } from './own-datapath.js';
import { putProgram } from './programs.js';
import type { ShapedDevice } from './shaper-commands.js';
import { addShapers, retuneCommands } from './shapers.js';

type PortQueue = Operands['retune-queue'];

function shaped({ id, queue }: PortQueue): ShapedDevice[] {
  if ('ifbIfindex' in queue) return [];
  const { rateBytesPerSecond: rate, ...rest } = queue;
  const [portIfindex, isIngress] = [portOfQueue(id), isIngressQueue(id)];
  return [{ name: macvlanNameFor(id), portIfindex, isIngress, rate, ...rest }];
}

/** With no ARP or link-local address, the kernel sends only an MLD report, which the relay drops. */
function linkCommands(owner: Owner, id: QueueId, mtu: number): Command[] {
  const [relay, macvlan] = [relayNameFor(id), macvlanNameFor(id)];
  const steps = [
    'arp off multicast off',
    ...(existsSync('/proc/sys/net/ipv6') ? ['addrgenmode none'] : []),
    'up',
  ];
  return [
    `link add name ${relay} address ${owner.relayAddress} mtu ${MAX_QUEUE_MTU} type ifb`,
    `link add name ${macvlan} address ${owner.macvlanAddress} mtu ${mtu} link ${relay} type macvlan`,
    ...[relay, macvlan].flatMap((name) => steps.map((step) => `link set dev ${name} ${step}`)),
  ].map((line) => ({ ifindex: portOfQueue(id), words: [line] }));
}

function qdiscCommands(devices: Devices, { id, queue }: PortQueue): Command[] {
  const [relay, macvlan] = [relayNameFor(id), macvlanNameFor(id)];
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
  ].map((line) => ({ ifindex: portOfQueue(id), words: [line] }));
}

/** The program comes last, since it shows that the rest is there. */
export async function addQueues(
  steps: readonly Step<'add-queue'>[],
  { owner }: Observation,
  datapath: OwnDatapath,
): Promise<void> {
  const links = steps.flatMap(({ id, queue }) => linkCommands(owner, id, queue.mtu));
  await batch('ip', links, 'queue');
  const devices = await Devices.read();
  const qdiscs = steps.flatMap((it) => qdiscCommands(devices, it));
  await batch('tc', qdiscs, 'queue');
  if (!(await addShapers(steps.flatMap(shaped)))) datapath.lacksHtb = true;
  for (const { id, programId } of steps) {
    const relay = devices.named(relayNameFor(id));
    if (!relay)
      throw new RefusedChange('its queue was deleted while it was made', portOfQueue(id), 'queue');
    const place = { ifindex: relay.ifindex, placement: 'relay', preference: 1 } as const;
    putProgram(owner, relay, place, datapath.pinProgram(programId));
  }
}

/** Gives queues their rate and MTU in place, so they keep the packets that they hold. */
export async function retuneQueues(
  steps: readonly Step<'retune-queue'>[],
  { shaperTrees }: Observation,
): Promise<void> {
  const qdiscs = steps.flatMap((it) => {
    const tree = shaperTrees.get(it.id);
    return tree ? shaped(it).flatMap((device) => retuneCommands(device, tree)) : [];
  });
  await batch('tc', qdiscs, 'queue');
  const links = steps.map(({ id, queue }) => ({
    ifindex: portOfQueue(id),
    words: ['link set dev', macvlanNameFor(id), 'mtu', queue.mtu],
  }));
  await batch('ip', links, 'queue');
}

/** Waits for them to empty. Deleting a relay deletes its macvlan too. */
export async function removeQueues(
  steps: readonly Step<'remove-queue'>[],
  { queueDevices, layout, devices }: Observation,
): Promise<void> {
  const shapers = steps.flatMap(
    ({ id }) => ifbOf(layout.queues.get(id)) ?? queueDevices.get(id)?.macvlan?.ifindex ?? [],
  );
  await drain(shapers, steps);
  const commands = steps.flatMap(({ id }) => {
    const relay = queueDevices.get(id)?.relay;
    return relay
      ? { ifindex: portOfQueue(id), words: ['link del dev', devices.word(relay.ifindex)] }
      : [];
  });
  await batch('ip', commands);
}

/** Makes a queue's devices and deletes them. The next plan removes what a crash leaves of them. */
export async function tryMacvlan({ owner }: Observation): Promise<void> {
  const removal = { ifindex: TRIAL_PORT, words: ['link del dev', relayNameFor(TRIAL_PORT)] };
  try {
    await batch('ip', [...linkCommands(owner, TRIAL_PORT, MAX_QUEUE_MTU), removal]);
  } catch (cause) {
    const advice = 'install the macvlan module, or remove the queues from the configuration';
    throw new OperatorError(`a queue now needs a macvlan (${messageOf(cause)}); ${advice}`, {
      cause,
    });
  }
}
