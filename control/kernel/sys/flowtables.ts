// An nftables flowtable takes a flow from one card straight to another, past any bridge, VLAN or
// PPP device between them.
import { existsSync } from 'node:fs';
import { run } from './iproute2.js';

/** Listing a large ruleset takes a while, and no port's programs depend on the answer. */
const MAX_AGE_MS = 4000;

export interface Flowtable {
  readonly name: string;
  readonly devices: readonly string[];
}

let last: { atMs: number; flowtables: Flowtable[] } | undefined;

/** The flowtables to which some rule may add flows of NTP or PTP. */
export async function readFlowtables(): Promise<Flowtable[]> {
  // Asking without the module would load nftables on a router that does not use it.
  const signs = ['/sys/module/nf_flow_table', '/proc/thread-self/net/stat/nf_flowtable'];
  if (!signs.some(existsSync)) return [];
  if (!last || performance.now() - last.atMs > MAX_AGE_MS) {
    const ruleset = await run('nft', ['--terse', 'list', 'ruleset']).catch(() => '');
    last = { atMs: performance.now(), flowtables: flowtablesForUdp(ruleset) };
  }
  return last.flowtables;
}

/** Reads the text of `nft list ruleset`. A rule that names port 123 is taken to keep it out. */
export function flowtablesForUdp(ruleset: string): Flowtable[] {
  const used = new Set<string>();
  for (const chain of ruleset.split(/^\s*chain /m).slice(1)) {
    for (const rule of chain.split('\n')) {
      if (/\b[sd]port\b.*\b123\b/.test(rule)) break;
      const name = /\bflow (?:add|offload) @(\S+)/.exec(rule)?.[1];
      const isTcpOnly = /\btcp\b/.test(rule) && !/\budp\b/.test(rule);
      if (name && !isTcpOnly) used.add(name);
    }
  }
  return [...ruleset.matchAll(/^\s*flowtable (\S+) \{[^{}]*?devices = (\{[^}]*|\S+)/gm)]
    .map(([, name = '', devices = '']) => ({ name, devices: devices.match(/[^\s{",]+/g) ?? [] }))
    .filter(({ name }) => used.has(name));
}
