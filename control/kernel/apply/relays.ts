// Makes and deletes the relays that state/relay.ts describes.
import type { Layout } from '../state/layout.js';
import type { Observation } from '../state/observed.js';
import { relayNameFor } from '../state/relay.js';
import { batch, type Command } from '../sys/iproute2.js';
import { MATCH_ALL } from '../sys/tc.js';
import { deleteIfbs, drain, ifbCommands } from './ifbs.js';

/** htb runs no filter for a packet whose priority is the qdisc's handle, so this is an unusual one. */
const ROOT_HANDLE = '7e57:';

function qdiscCommands(observed: Observation, ifindex: number, ifbName: string): Command[] {
  const name = relayNameFor(ifindex);
  const relayIfindex = observed.devices.named(name)?.ifindex ?? 0;
  const ifb = observed.devices.named(ifbName);
  const redirect = (place: string, to: string): Command['words'] => [
    `filter replace dev ${name} ${place} protocol all pref 1 handle 1`,
    `${MATCH_ALL} action mirred egress redirect dev ${to}`,
  ];
  const hasRoot = observed.qdiscs.root.get(relayIfindex)?.handle === ROOT_HANDLE;
  return [
    ...(hasRoot ? [] : [[`qdisc replace dev ${name} root handle ${ROOT_HANDLE} htb`]]),
    redirect(`parent ${ROOT_HANDLE}`, observed.devices.word(ifindex)),
    ...(observed.qdiscs.hooks.has(relayIfindex) ? [] : [[`qdisc add dev ${name} clsact`]]),
    redirect('egress', ifb ? observed.devices.word(ifb.ifindex) : ifbName),
  ].map((words) => ({ ifindex, words }));
}

/** Makes the missing relays, and completes those that are damaged or lead to another IFB. */
export async function addRelays(observed: Observation, target: Layout): Promise<void> {
  const due = [...target.relays].filter(([port, ifb]) => observed.layout.relays.get(port) !== ifb);
  const links = due.flatMap(([port]) =>
    ifbCommands(observed, relayNameFor(port), observed.owner.relayAddress, port),
  );
  await batch('ip', links, 'relay');
  await batch(
    'tc',
    due.flatMap(([port, ifb]) => qdiscCommands(observed, port, ifb)),
    'relay',
  );
}

/** The ports whose relay is to go. */
export function outdatedRelays(observed: Observation, target: Layout): number[] {
  return [...observed.layout.relays.keys()].filter((port) => !target.relays.has(port));
}

/** The packets that wait in a queue return through its relay, so that is given time to empty. */
export async function removeRelays(observed: Observation, target: Layout): Promise<string[]> {
  const { devices, layout } = observed;
  const ports = outdatedRelays(observed, target);
  await drain(ports.flatMap((port) => devices.named(layout.relays.get(port)) ?? []));
  const relays = ports.flatMap((port) => devices.named(relayNameFor(port)) ?? []);
  await deleteIfbs(observed, relays);
  return relays.map(({ ifname }) => `removed the relay ${ifname}`);
}
