import { LRUCache } from 'lru-cache';

export const DEFAULT_RATE_LIMIT = 2000;
export const MAX_CLIENTS = 65_536;
/** Room for the opening burst of a stock client, or for what a queue releases at once. */
const MIN_BURST = 8;
const BURST_SECONDS = 0.125;
const KISS_INTERVAL_NS = 1_000_000_000n;

interface Bucket {
  tokens: number;
  filledAtNs: bigint;
  kissedAtNs?: bigint;
}

/** A token bucket for each recent client. */
export class RateLimiter {
  private readonly buckets = new LRUCache<string, Bucket>({ max: MAX_CLIENTS });
  private readonly burst: number;

  constructor(private readonly perSecond: number) {
    this.burst = Math.max(MIN_BURST, perSecond * BURST_SECONDS);
  }

  get clients(): number {
    return this.buckets.size;
  }

  /** A client over its limit is told so once a second; more would only feed a reflection attack. */
  admit(client: string, nowNs: bigint): 'answer' | 'kiss' | 'drop' {
    const bucket = this.buckets.get(client) ?? { tokens: this.burst, filledAtNs: nowNs };
    this.buckets.set(client, bucket);
    // The clock may have been stepped back.
    const seconds = Math.max(0, Number(nowNs - bucket.filledAtNs) / 1e9);
    bucket.tokens = Math.min(this.burst, bucket.tokens + seconds * this.perSecond);
    bucket.filledAtNs = nowNs;
    if (bucket.tokens >= 1) {
      bucket.tokens--;
      return 'answer';
    }
    const sinceKissNs = nowNs - (bucket.kissedAtNs ?? nowNs - KISS_INTERVAL_NS);
    if (sinceKissNs >= 0n && sinceKissNs < KISS_INTERVAL_NS) return 'drop';
    bucket.kissedAtNs = nowNs;
    return 'kiss';
  }
}
