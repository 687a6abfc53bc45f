import { LRUCache } from 'lru-cache';
import { ServerPath } from './server-path.js';

/** These two add up to MAX_BASELINES in bpf/shared.h. */
export const MAX_ESTABLISHED = 3072;
export const MAX_NEWCOMERS = 1024;
/** Several polls at the longest usual interval. */
const FORGET_AFTER_NS = 2 * 3600e9;

/**
 * The path to each server, in two tiers, so that a flood of new addresses cannot evict the servers
 * in regular use. An "established" server is kept for as long as it is in use, and "newcomers"
 * evict only each other. A server is established at its first exchange while that tier is less than
 * half full, and otherwise at a later one, if there is room.
 */
export class ServerTable {
  private readonly established = new Map<string, ServerPath>();
  private readonly newcomers: LRUCache<string, ServerPath>;

  constructor(private readonly onForget: (server: string) => void) {
    this.newcomers = new LRUCache({
      max: MAX_NEWCOMERS,
      dispose: (_, server, reason) => reason === 'evict' && onForget(server),
    });
  }

  /** Makes the path if it is new. */
  pathOf(server: string, ifindex: number): ServerPath {
    const known = this.established.get(server);
    if (known) return known;
    const newcomer = this.newcomers.get(server);
    const path = newcomer ?? new ServerPath(ifindex);
    if (this.established.size < (newcomer ? MAX_ESTABLISHED : MAX_ESTABLISHED / 2)) {
      this.newcomers.delete(server);
      this.established.set(server, path);
    } else if (!newcomer) {
      this.newcomers.set(server, path);
    }
    return path;
  }

  has(server: string): boolean {
    return this.established.has(server) || this.newcomers.has(server);
  }

  *entries(): Iterable<[server: string, path: ServerPath]> {
    yield* this.established;
    yield* this.newcomers.entries();
  }

  /** Forgets the servers that are no longer in use, or whose port has gone. */
  sweep(nowNs: number, hasPort: (ifindex: number) => boolean): void {
    for (const [server, { seenAtNs, ifindex }] of [...this.entries()]) {
      if (nowNs - seenAtNs <= FORGET_AFTER_NS && hasPort(ifindex)) continue;
      this.established.delete(server);
      this.newcomers.delete(server);
      this.onForget(server);
    }
  }
}
