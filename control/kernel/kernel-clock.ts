import { existsSync, mkdirSync } from 'node:fs';
import { Datapath } from '../bpf/datapath.js';
import type { Clock, PortState, PortStats } from '../clock.js';
import { messageOf, OperatorError } from '../errors.js';
import type { Settings } from '../settings.js';
import { detachAll } from './detach.js';
import { Owner } from './owner.js';
import { requireBpffs, requireCapabilities } from './preflight.js';
import { Reconciler } from './reconciler.js';
import { withTurnLock } from './turn-lock.js';

export interface Log {
  info(message: string): void;
  warn(message: string): void;
}

const REFRESH_INTERVAL_MS = 1000;
/** Looking at hundreds of ports takes a while, so it is done less often. */
const REFRESH_INTERVAL_PER_PORT_MS = 8;
/** Trying XDP can reset a card, so a repair that failed is not tried again at once. */
const RETRY_INTERVAL_MS = 30_000;

/** Loads the data path. Nothing is attached, and what is running is left so, until `apply`. */
export function openClock(options: { pinDir: string; log: Log }): Promise<Clock> {
  return new Promise((resolve) => {
    const owner = new Owner(options.pinDir);
    requireCapabilities('CAP_NET_ADMIN', 'CAP_BPF', 'CAP_PERFMON');
    requireBpffs(owner.pinDir);
    mkdirSync(owner.linksDir, { recursive: true, mode: 0o700 });
    resolve(new KernelClock(owner, Datapath.open({ pinDir: owner.pinDir }), options.log));
  });
}

class KernelClock implements Clock {
  private readonly reconciler: Reconciler;
  private turn: Promise<unknown> = Promise.resolve();
  private timer: NodeJS.Timeout | undefined;
  private closing: Promise<void> | undefined;
  private retryAtMs = 0;
  private lastFailure: string | undefined;

  constructor(
    private readonly owner: Owner,
    private readonly datapath: Datapath,
    private readonly log: Log,
  ) {
    this.reconciler = new Reconciler(owner, datapath);
    this.scheduleRefresh();
  }

  async apply(settings: Settings): Promise<void> {
    if (this.closing) throw new OperatorError('ntptc is shutting down; try again once it is back');
    await this.inTurn(async () => {
      if (this.wasDetached()) throw new OperatorError('ntptc has been detached; restart it');
      await this.reconciler.apply(settings);
    });
  }

  ports(): ReadonlyMap<string, PortState> {
    return this.reconciler.states;
  }

  stats(): ReadonlyMap<string, PortStats> {
    return new Map([...this.ports().keys()].map((name) => [name, this.datapath.stats(name)]));
  }

  close({ detach }: { detach: boolean }): Promise<void> {
    clearTimeout(this.timer);
    return (this.closing ??= this.turn.then(async () => {
      this.datapath.close();
      if (detach) for (const line of await detachAll(this.owner.pinDir)) this.log.info(line);
    }));
  }

  private wasDetached(): boolean {
    return !existsSync(this.owner.linksDir);
  }

  private inTurn(task: () => Promise<void>): Promise<void> {
    const done = this.turn.then(async () => {
      const before = this.ports();
      try {
        await withTurnLock(this.owner, task);
      } finally {
        this.logChanges(before);
      }
    });
    this.turn = done.catch(() => undefined);
    return done;
  }

  private scheduleRefresh(): void {
    if (this.closing) return;
    const waitMs = Math.max(REFRESH_INTERVAL_MS, this.ports().size * REFRESH_INTERVAL_PER_PORT_MS);
    this.timer = setTimeout(() => {
      void this.inTurn(() => this.refresh()).then(() => this.scheduleRefresh());
    }, waitMs).unref();
  }

  private async refresh(): Promise<void> {
    if (this.wasDetached() || performance.now() < this.retryAtMs) {
      await this.reconciler.review().catch((error: unknown) => this.logFailure(error));
      return;
    }
    try {
      await this.reconciler.mend();
      this.lastFailure = undefined;
    } catch (error) {
      this.retryAtMs = performance.now() + RETRY_INTERVAL_MS;
      this.logFailure(error);
    }
  }

  private logFailure(error: unknown): void {
    const message = messageOf(error);
    if (message !== this.lastFailure) this.log.warn(message);
    this.lastFailure = message;
  }

  private logChanges(before: ReadonlyMap<string, PortState>): void {
    for (const [name, now] of this.ports()) {
      const was = before.get(name);
      if (now.attached && !was?.attached) this.log.info(`${name}: attached with ID ${now.id}`);
      if (now.problem && now.problem !== was?.problem) this.log.warn(now.problem);
      for (const warning of now.warnings) {
        if (!was?.warnings.includes(warning)) this.log.warn(`${name}: ${warning}`);
      }
    }
    for (const name of before.keys()) {
      if (!this.ports().has(name)) this.log.info(`${name}: detached`);
    }
  }
}
