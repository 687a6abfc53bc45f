import { LRUCache } from 'lru-cache';
import type { Report } from '../bpf/report-ring.js';
import { type Client, isGain } from '../clock.js';

export const MAX_CLIENTS = 2048;
const MAX_AGE_MS = 24 * 3600_000;

/** A row for each client, server and kind of exchange. When full, it drops the least recent. */
export class ClientTable {
  private readonly rows = new LRUCache<string, Client>({ max: MAX_CLIENTS });

  record({ atMs, hosts, kind, result, errors, removableNs }: Report): void {
    if (!hosts) return;
    const key = `${hosts.client} ${hosts.server} ${kind}`;
    const before = this.rows.get(key);
    const removedNs = errors && isGain(result) ? errors.removedNs : null;
    const largestNs = before?.largestRemovedNs ?? null;
    this.rows.set(key, {
      address: hosts.client,
      server: hosts.server,
      kind,
      lastSeenMs: atMs,
      exchanges: (before?.exchanges ?? 0) + 1,
      result,
      removedNs,
      leftNs: errors?.leftNs ?? null,
      ...(removableNs !== undefined && { removableNs }),
      largestRemovedNs:
        Math.abs(removedNs ?? 0) > Math.abs(largestNs ?? 0) ? removedNs : (largestNs ?? removedNs),
    });
  }

  list(nowMs: number): Client[] {
    return [...this.rows.values()].filter(({ lastSeenMs }) => nowMs - lastSeenMs <= MAX_AGE_MS);
  }

  clear(): void {
    this.rows.clear();
  }
}
