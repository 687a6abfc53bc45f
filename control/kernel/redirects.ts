import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { pinProgram, programIdOf } from '../bpf/links.js';
import { describe, type Programs } from './hooks.js';
import { batch, type Command } from './iproute.js';
import type { Layout } from './layout.js';
import type { Observation } from './observe.js';

const LAST_PREFERENCE = 0xffff;

/** The ports whose redirect is to go, or to lead elsewhere. */
export function outdatedRedirects(seen: Observation, target: Layout): number[] {
  return [...seen.layout.redirects]
    .filter(([ifindex, ifb]) => target.redirects.get(ifindex) !== ifb)
    .map(([ifindex]) => ifindex);
}

export async function removeRedirects(seen: Observation, target: Layout): Promise<string[]> {
  const outdated = outdatedRedirects(seen, target);
  const commands = outdated.flatMap((ifindex) =>
    seen
      .filters(ifindex, 'egress')
      .filter((filter) => seen.owner.ownsRedirect(filter))
      .map(({ preference, handle }): Command => {
        const place = ['egress pref', preference, 'handle', handle, 'bpf'];
        return { ifindex, words: ['filter del dev', seen.devices.word(ifindex), ...place] };
      }),
  );
  await batch('tc', commands, 'queue');
  return outdated.map((ifindex) => describe(seen, ifindex, 'removed the redirect to its queue'));
}

/** A redirect takes the packet, so it goes last, where the operator's filters have all had it. */
export async function addRedirects(
  seen: Observation,
  target: Layout,
  programs: Programs,
): Promise<void> {
  const classifiers = new Set<number>();
  const commands: Command[] = [];
  for (const [ifindex, ifbName] of target.redirects) {
    const device = seen.devices.at(ifindex);
    if (!device || seen.layout.redirects.get(ifindex) === ifbName) continue;
    const classifier = programs(device, 'queue');
    classifiers.add(classifier);
    const taken = new Set(seen.foreignRules(ifindex, 'egress').map((rule) => rule.preference));
    let preference = LAST_PREFERENCE;
    while (taken.has(preference)) preference--;
    const ifb = seen.devices.named(ifbName);
    const words = [
      ...['filter add dev', seen.devices.word(ifindex), 'egress pref', preference],
      ...['protocol all bpf object-pinned', pinName(classifier)],
      'action mirred egress redirect dev',
      ifb ? seen.devices.word(ifb.ifindex) : ifbName,
      ...['cookie', seen.owner.redirectCookie],
    ];
    commands.push({ ifindex, words });
  }
  // tc takes a program by its pin, and the filter then holds it.
  const { mapsDir } = seen.owner;
  const pathOf = (programFd: number): string => join(mapsDir, pinName(programFd));
  try {
    for (const programFd of classifiers) pinProgram(programFd, pathOf(programFd));
    await batch('tc', commands, 'queue', mapsDir);
  } finally {
    for (const programFd of classifiers) rmSync(pathOf(programFd), { force: true });
  }
}

function pinName(programFd: number): string {
  return `ntptc_queue_${programIdOf(programFd)}`;
}
