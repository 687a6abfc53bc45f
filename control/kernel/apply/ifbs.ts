// What the IFB devices of shapers and of relays have in common.
import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import type { Observation } from '../state/observed.js';
import { type Device, isUp } from '../sys/devices.js';
import { batch, type Command } from '../sys/iproute2.js';
import { readQdiscs } from '../sys/qdiscs.js';

const REMOVAL_TIMEOUT_MS = 1000;
const DRAIN_POLL_MS = 5;

/** The `ip` commands that make the device and bring it up, as far as that is needed. */
export function ifbCommands(
  observed: Observation,
  name: string,
  address: string,
  portIfindex: number,
): Command[] {
  const device = observed.devices.named(name);
  const steps: Command['words'][] = [];
  if (!device) steps.push(['link add name', name, 'address', address, 'type ifb']);
  if (!device || !isUp(device)) {
    // With no link-local address, the device sends nothing of its own.
    if (existsSync('/proc/sys/net/ipv6')) steps.push(['link set dev', name, 'addrgenmode none']);
    steps.push(['link set dev', name, 'up']);
  }
  return steps.map((words) => ({ ifindex: portIfindex, words }));
}

/** Waits until the devices' qdiscs are empty, or the time is up. */
export async function drain(
  devices: readonly Device[],
  timeoutMs = REMOVAL_TIMEOUT_MS,
): Promise<void> {
  const deadlineMs = performance.now() + timeoutMs;
  while (devices.length > 0 && performance.now() < deadlineMs) {
    const { root } = readQdiscs();
    if (devices.every(({ ifindex }) => !root.get(ifindex)?.queuedPackets)) return;
    await setTimeout(DRAIN_POLL_MS);
  }
}

export async function deleteIfbs({ devices }: Observation, ifbs: readonly Device[]): Promise<void> {
  const commands = ifbs.map(({ ifindex }) => ({
    ifindex,
    words: ['link del dev', devices.word(ifindex)],
  }));
  await batch('ip', commands);
}
