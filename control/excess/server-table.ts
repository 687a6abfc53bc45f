import { LRUCache } from 'lru-cache';
import { ServerPath } from './server-path.js';

/** Together as many as the data path has room for. */
export const MAX_ESTABLISHED = 3072;
export const MAX_NEWCOMERS = 1024;
/** Several polls at the longest usual interval. */
const FORGET_AFTER_NS = 2 * 3600e9;

/**
 * The servers' paths. An established server keeps its place for as long as it is in use, so a flood
 * of new ones only displaces other newcomers. Once half the places are taken, it takes a second
 * exchange to become established.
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
