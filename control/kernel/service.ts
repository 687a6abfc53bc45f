import { closeSync, mkdirSync, statSync } from 'node:fs';
import { Datapath } from '../bpf/datapath.js';
import type { ApplyOptions, Clock, PortState, PortStats } from '../clock.js';
import { messageOf, OperatorError } from '../errors.js';
import type { Settings } from '../settings.js';
import { detachAll, removePins } from './detach.js';
import { Scheduler } from './scheduler.js';
import { listenToKernel } from './sys/events.js';
import { Owner } from './state/owner.js';
import { requireBpffs, requireCapabilities } from './sys/preflight.js';
import { ReceiveTimestamps } from './apply/receive-timestamps.js';
import { Reconciler } from './reconciler.js';
import { claimPins, withTurnLock } from './sys/lock.js';

export interface Log {
  info(message: string): void;
  warn(message: string): void;
}

/** Loads the data path. Nothing is attached, and what is running is left so, until `apply`. */
export function openClock(options: { pinDir: string; log: Log }): Promise<Clock> {
  return new Promise((resolve) => {
    const owner = new Owner(options.pinDir);
    requireCapabilities('CAP_NET_ADMIN', 'CAP_BPF', 'CAP_PERFMON');
    requireBpffs(owner.pinDir);
    const isFirst = mkdirSync(owner.linksDir, { recursive: true, mode: 0o700 }) !== undefined;
    const claim = claimPins(owner);
    try {
      const datapath = Datapath.open({ pinDir: owner.pinDir });
      resolve(new KernelClock(owner, claim, isFirst, datapath, options.log));
    } catch (error) {
      if (isFirst) removePins(owner);
      closeSync(claim);
      throw error;
    }
  });
}

const inodeOf = (path: string): number | undefined =>
  statSync(path, { throwIfNoEntry: false })?.ino;

const hasQueue = ({ ports }: Settings): boolean => [...ports.values()].some(({ queue }) => queue);

class KernelClock implements Clock {
  private readonly reconciler: Reconciler;
  private turn: Promise<unknown> = Promise.resolve();
  private readonly receiveTimestamps = new ReceiveTimestamps((line) => this.log.info(line));
  private readonly scheduler: Scheduler;
  private readonly stopListening: () => void;
  private readonly linksInode: number | undefined;
  private closing: Promise<void> | undefined;
  private logged: ReadonlyMap<string, PortState> = new Map();
  private tracepointOn: boolean | undefined;
  private lastFailure: string | undefined;

  constructor(
    private readonly owner: Owner,
    private readonly claim: number,
    /** There were no pins before, so a start that fails leaves none. */
    private readonly isFirst: boolean,
    private readonly datapath: Datapath,
    private readonly log: Log,
  ) {
    this.reconciler = new Reconciler(owner, datapath, (on) => this.switchTracepoint(on));
    this.linksInode = inodeOf(owner.linksDir);
    this.stopListening = listenToKernel({
      onChange: () => this.scheduler.resyncWithin(0),
      onXdpTransmitLost: (ifindexes) => this.refine(() => this.reconciler.avoidInXdp(ifindexes)),
    });
    this.scheduler = new Scheduler({
      resync: () => this.inTurn(() => this.refresh()),
      needsResync: () => this.hasSilentChange(),
      portCount: () => this.ports().size,
      onFailure: (error) => this.logFailure(error),
    });
  }

  async apply(settings: Settings, options?: ApplyOptions): Promise<void> {
    if (this.closing) throw new OperatorError('ntptc is shutting down; try again once it is back');
    await this.inTurn(async () => {
      if (this.wasDetached()) throw new OperatorError('ntptc has been detached; restart it');
      if (hasQueue(settings)) this.refine(() => this.datapath.guardQueues(true));
      await this.reconciler.apply(settings, options).finally(() => this.releaseIdleGuard());
    });
  }

  /** Acts only on a change, so that a kernel's refusal is logged once. */
  private switchTracepoint(on: boolean): void {
    if (on === this.tracepointOn || this.wasDetached()) return;
    this.tracepointOn = on;
    this.refine(() => this.datapath.watchDriver(on));
  }

  /** The map is asked too: a queue may be an earlier run's, or left by a change that failed. */
  private releaseIdleGuard(): void {
    const { settings } = this.reconciler;
    if (settings && hasQueue(settings)) return;
    this.refine(() => {
      if (this.datapath.queues.isEmpty()) this.datapath.guardQueues(false);
    });
  }

  /** For what corrections can do without: a kernel that refuses it is no reason to fail. */
  private refine(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.logFailure(error);
    }
  }

  ports(): ReadonlyMap<string, PortState> {
    return this.reconciler.states;
  }

  stats(): ReadonlyMap<string, PortStats> {
    return new Map(this.eachStats());
  }

  *eachStats(): Iterable<[string, PortStats]> {
    for (const name of this.ports().keys()) yield [name, this.datapath.stats(name)];
  }

  close({ detach }: { detach: boolean }): Promise<void> {
    this.scheduler.close();
    this.stopListening();
    return (this.closing ??= this.turn.then(async () => {
      this.receiveTimestamps.close();
      this.datapath.close();
      try {
        if (this.wasDetached()) return;
        if (detach) for (const line of await detachAll(this.owner.pinDir)) this.log.info(line);
        else if (this.isFirst && !this.reconciler.settings) removePins(this.owner);
      } finally {
        closeSync(this.claim);
      }
    }));
  }

  /** A directory made anew is a later daemon's. */
  private wasDetached(): boolean {
    return inodeOf(this.owner.linksDir) !== this.linksInode;
  }

  private inTurn(task: () => Promise<void>): Promise<void> {
    const done = this.turn.then(() =>
      withTurnLock(this.owner, task).finally(() => {
        const { settings, portDevices } = this.reconciler;
        const wanted = !!settings && !this.wasDetached() && settings.kernelTimestamps;
        this.refine(() => this.receiveTimestamps.follow(wanted, portDevices));
        this.scheduler.followXdpHook(this.reconciler.awaitsXdpHook);
        this.logChanges();
      }),
    );
    this.turn = done.catch(() => undefined);
    return done;
  }

  private hasSilentChange(): boolean {
    if (!this.wasDetached()) return this.reconciler.needsMending();
    return [...this.ports().values()].some(({ attached }) => attached);
  }

  private async refresh(): Promise<void> {
    if (this.wasDetached()) {
      await this.reconciler.review();
    } else {
      await this.reconciler.mend(() => this.logChanges());
      this.releaseIdleGuard();
    }
    this.lastFailure = undefined;
  }

  private logFailure(error: unknown): void {
    const message = messageOf(error);
    if (message !== this.lastFailure) this.log.warn(message);
    this.lastFailure = message;
  }

  private logChanges(): void {
    const before = this.logged;
    this.logged = this.ports();
    for (const [name, now] of this.ports()) {
      const was = before.get(name);
      if (now.attached && !was?.attached) this.log.info(`${name}: attached with ID ${now.id}`);
      if (now.problem && now.problem !== was?.problem) this.log.warn(`${name}: ${now.problem}`);
      for (const warning of now.warnings) {
        if (!was?.warnings.includes(warning)) this.log.warn(`${name}: ${warning}`);
      }
    }
    for (const name of before.keys()) {
      if (!this.ports().has(name)) this.log.info(`${name}: detached`);
    }
  }
}
