import { describe } from './hooks.js';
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

/** tc's way to write a u32 handle: table, bucket and node. */
function u32Handle(handle: number): string {
  return [handle >>> 20, (handle >>> 12) & 0xff, handle & 0xfff]
    .map((part) => part.toString(16))
    .join(':');
}

export async function removeRedirects(seen: Observation, target: Layout): Promise<string[]> {
  const outdated = outdatedRedirects(seen, target);
  const commands = outdated.flatMap((ifindex) =>
    seen
      .filters(ifindex, 'egress')
      .filter((filter) => seen.owner.ownsRedirect(filter))
      .map(({ preference, handle }): Command => {
        const shared = seen
          .foreignRules(ifindex, 'egress')
          .some((rule) => rule.chain === 0 && rule.preference === preference);
        const words = ['filter del dev', seen.devices.word(ifindex), 'egress pref', preference];
        return { ifindex, words: shared ? [...words, 'handle', u32Handle(handle), 'u32'] : words };
      }),
  );
  await batch('tc', commands, 'queue');
  return outdated.map((ifindex) => describe(seen, ifindex, 'removed the redirect to its queue'));
}

/** A redirect takes the packet, so it goes last, where the operator's filters have all had it. */
export async function addRedirects(seen: Observation, target: Layout): Promise<void> {
  const commands: Command[] = [];
  for (const [ifindex, ifbName] of target.redirects) {
    if (seen.layout.redirects.get(ifindex) === ifbName) continue;
    const taken = new Set(seen.foreignRules(ifindex, 'egress').map((rule) => rule.preference));
    let preference = LAST_PREFERENCE;
    while (taken.has(preference)) preference--;
    const ifb = seen.devices.named(ifbName);
    const words = [
      ...['filter add dev', seen.devices.word(ifindex), 'egress pref', preference],
      'protocol all u32 match u32 0 0 action mirred egress redirect dev',
      ifb ? seen.devices.word(ifb.ifindex) : ifbName,
      ...['cookie', seen.owner.redirectCookie],
    ];
    commands.push({ ifindex, words });
  }
  await batch('tc', commands, 'queue');
}
