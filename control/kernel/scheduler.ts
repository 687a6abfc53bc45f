/** No event tells that a pinned link was detached or unpinned, so the links are polled. */
const LINK_CHECK_INTERVAL = { baseMs: 500, perPortMs: 2 };
/** A periodic resync finds the other changes that have no event, such as another's tcx program. */
const RESYNC_INTERVAL = { baseMs: 5000, perPortMs: 100 };
const RETRY_INTERVAL_MS = 1000;
const FIRST_HOOK_WAIT_MS = 100;
/** A resync is followed by a pause as long as it took, up to this, so events cannot fill a CPU. */
const MAX_PAUSE_MS = 300;

export interface ScheduledWork {
  /** Reads the kernel's whole state and repairs it. */
  resync(): Promise<void>;
  /** A cheap check for work that no event announces. */
  needsResync(): boolean;
  /** Both cost more with more ports, and so run less often. */
  portCount(): number;
  onFailure(error: unknown): void;
}

/** Decides when to resync. It has one timer, set for the next thing that is due. */
export class Scheduler {
  private timer: NodeJS.Timeout | undefined;
  private state: 'waiting' | 'resyncing' | 'closed' = 'waiting';
  private resyncAtMs: number;
  private checkAtMs: number;
  private pauseUntilMs = 0;
  private hookTakenAtMs: number | undefined;

  constructor(private readonly work: ScheduledWork) {
    this.resyncAtMs = performance.now() + RESYNC_INTERVAL.baseMs;
    this.checkAtMs = performance.now() + LINK_CHECK_INTERVAL.baseMs;
    this.setTimer();
  }

  /** Brings the next resync forward. If one is running, another follows it. */
  resyncWithin(waitMs: number): void {
    const atMs = performance.now() + waitMs;
    if (atMs >= this.resyncAtMs) return;
    this.resyncAtMs = atMs;
    this.setTimer();
  }

  /**
   * While a port waits for another program to leave its XDP hook, resyncs at doubling intervals:
   * the hook is usually free within moments, but the program may also be there to stay.
   */
  followXdpHook(isTaken: boolean): void {
    if (!isTaken) {
      this.hookTakenAtMs = undefined;
      return;
    }
    const nowMs = performance.now();
    this.hookTakenAtMs ??= nowMs;
    this.resyncWithin(Math.max(nowMs - this.hookTakenAtMs, FIRST_HOOK_WAIT_MS));
  }

  close(): void {
    this.state = 'closed';
    clearTimeout(this.timer);
  }

  private setTimer(): void {
    if (this.state !== 'waiting') return;
    clearTimeout(this.timer);
    const dueMs = Math.max(Math.min(this.resyncAtMs, this.checkAtMs), this.pauseUntilMs);
    const waitMs = Math.max(Math.ceil(dueMs - performance.now()), 0);
    this.timer = setTimeout(() => this.wake(), waitMs).unref();
  }

  private wake(): void {
    if (performance.now() >= this.resyncAtMs || this.check()) void this.resync();
    else this.setTimer();
  }

  private check(): boolean {
    this.checkAtMs = this.after(LINK_CHECK_INTERVAL);
    try {
      return this.work.needsResync();
    } catch (error) {
      this.work.onFailure(error);
      return false;
    }
  }

  private async resync(): Promise<void> {
    const startMs = performance.now();
    this.state = 'resyncing';
    this.resyncAtMs = this.after(RESYNC_INTERVAL);
    try {
      await this.work.resync();
    } catch (error) {
      this.resyncWithin(RETRY_INTERVAL_MS);
      this.work.onFailure(error);
    }
    const endMs = performance.now();
    this.pauseUntilMs = endMs + Math.min(endMs - startMs, MAX_PAUSE_MS);
    if (this.state === 'resyncing') this.state = 'waiting';
    this.setTimer();
  }

  private after({ baseMs, perPortMs }: typeof RESYNC_INTERVAL): number {
    return performance.now() + baseMs + perPortMs * this.work.portCount();
  }
}
