import { closeSync, mkdirSync, statSync } from 'node:fs';
import { Datapath } from '../bpf/datapath.js';
import type {
  ApplyOptions,
  Client,
  Clock,
  ErrorHistory,
  PortState,
  PortStats,
  Preview,
  RecentFigures,
} from '../clock.js';
import { OperatorError } from '../errors.js';
import type { Settings } from '../settings.js';
import { Monitor } from '../monitor/monitor.js';
import { detachAll } from './detach.js';
import { removePins } from './execute/pins.js';
import { preview } from './preview.js';
import { Scheduler } from './scheduler.js';
import { type Log, StateLog } from './state-log.js';
import { listenToKernel } from './sys/events.js';
import type { Message } from './sys/netlink.js';
import { retunedDevice } from './sys/qdiscs.js';
import { recordNamespace, requireOwnNamespace } from './observe/namespace.js';
import { Owner } from './parts/owner.js';
import { requireBpffs, requireCapabilities } from './sys/preflight.js';
import { ReceiveTimestamps } from './sys/receive-timestamps.js';
import { Reconciler } from './reconciler.js';
import { claimPins, withChangeLock } from './sys/lock.js';

/**
 * Loads the data path. Until `apply`, nothing is attached and an earlier daemon's programs run on.
 */
export function openClock(options: { pinDir: string; log: Log }): Promise<Clock> {
  return new Promise((resolve) => {
    const owner = new Owner(options.pinDir);
    requireCapabilities('CAP_NET_ADMIN', 'CAP_BPF', 'CAP_PERFMON');
    requireBpffs(owner.pinDir);
    requireOwnNamespace(owner);
    const isFirst = mkdirSync(owner.linksDir, { recursive: true, mode: 0o700 }) !== undefined;
    const claim = claimPins(owner);
    try {
      recordNamespace(owner);
      const datapath = Datapath.open({ pinDir: owner.pinDir });
      resolve(new KernelClock(owner, claim, isFirst, datapath, options.log));
    } catch (error) {
      if (isFirst) removePins(owner);
      closeSync(claim);
      throw error;
    }
  });
}

const DETACHED = '"ntptc detach" has removed the programs; restart the daemon to attach them again';

const inodeOf = (path: string): number | undefined =>
  statSync(path, { throwIfNoEntry: false })?.ino;

class KernelClock implements Clock {
  private readonly reconciler: Reconciler;
  /** Settles when the last change that was queued has ended. */
  private lastChange: Promise<unknown> = Promise.resolve();
  private readonly receiveTimestamps = new ReceiveTimestamps((line) => this.log.info(line));
  private readonly scheduler: Scheduler;
  private readonly monitor: Monitor;
  private readonly stopListening: () => void;
  private readonly linksInode: number | undefined;
  private closing: Promise<void> | undefined;
  private readonly stateLog: StateLog;

  constructor(
    private readonly owner: Owner,
    /** The descriptor whose lock keeps other daemons off the pin directory. */
    private readonly claim: number,
    /** No pins existed before this start. If it fails, the ones that it made are removed. */
    private readonly isFirst: boolean,
    private readonly datapath: Datapath,
    private readonly log: Log,
  ) {
    this.stateLog = new StateLog(log);
    this.reconciler = new Reconciler(owner, datapath, {
      warn: (line) => log.warn(line),
      failure: (error) => this.stateLog.failure(error),
    });
    this.monitor = new Monitor(datapath, this.reconciler, {
      onSample: () => this.stateLog.ports(this.ports()),
      onFailure: (error) => this.stateLog.failure(error),
    });
    this.linksInode = inodeOf(owner.linksDir);
    this.stopListening = listenToKernel({
      onRouteMessages: (messages) => {
        if (!messages.every((it) => this.onlyRetunes(it))) this.scheduler.resyncWithin(0);
      },
      onXdpFeatures: (lostTransmit) => {
        this.attemptOptional(() => this.reconciler.avoidInXdp(lostTransmit));
        this.scheduler.resyncWithin(0);
      },
    });
    this.scheduler = new Scheduler({
      resync: () => this.withLock(() => this.resync()),
      needsResync: () => this.needsResync(),
      portCount: () => this.reconciler.states.size,
      onFailure: (error) => this.stateLog.failure(error),
    });
  }

  async apply(settings: Settings, options?: ApplyOptions): Promise<void> {
    if (this.closing) throw new OperatorError('ntptc is shutting down; try again once it is back');
    await this.withLock(async () => {
      if (this.wasDetached()) throw new OperatorError('ntptc has been detached; restart it');
      await this.reconciler.apply(settings, options);
    });
  }

  async preview(settings: Settings): Promise<Preview> {
    await this.lastChange;
    if (this.wasDetached()) throw new OperatorError(DETACHED);
    return preview(settings, this.owner, this.reconciler);
  }

  /** Some tools change the rate of their shaper many times a second, which needs no resync. */
  private onlyRetunes(message: Message): boolean {
    const { observed } = this.reconciler;
    const ifindex = observed && retunedDevice(message, observed.qdiscs);
    const device = observed?.devices.at(ifindex ?? 0);
    return !!device && !device.ifname.startsWith('ntptc');
  }

  /** Runs a step that corrections do not depend on. A failure is logged and the caller goes on. */
  private attemptOptional(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.stateLog.failure(error);
    }
  }

  ports(): ReadonlyMap<string, PortState> {
    const states = this.monitor.states();
    if (!this.wasDetached()) return states;
    return new Map(
      [...states].map(([name, it]) => [name, { ...it, attached: false, problem: DETACHED }]),
    );
  }

  lastHour(stats: ReadonlyMap<string, PortStats>): ReadonlyMap<string, RecentFigures> {
    return this.monitor.lastHour(stats);
  }

  clients(): readonly Client[] {
    return this.monitor.clients();
  }

  history(spanSeconds: number): ErrorHistory {
    return this.monitor.history(spanSeconds);
  }

  stats(): ReadonlyMap<string, PortStats> {
    return new Map(this.eachStats());
  }

  *eachStats(): Iterable<[string, PortStats]> {
    for (const name of this.reconciler.states.keys()) yield [name, this.monitor.stats(name)];
  }

  close({ detach }: { detach: boolean }): Promise<void> {
    this.scheduler.close();
    this.monitor.close();
    this.stopListening();
    return (this.closing ??= this.lastChange.then(async () => {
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

  /**
   * Whether `ntptc detach` has removed our pins. The inode is compared because, if the directory
   * was re-created, a newer daemon owns it and it must be left alone.
   */
  private wasDetached(): boolean {
    return inodeOf(this.owner.linksDir) !== this.linksInode;
  }

  /** Runs a task after those queued before it, and under the lock that `ntptc detach` takes too. */
  private withLock(task: () => Promise<void>): Promise<void> {
    const done = this.lastChange.then(() =>
      withChangeLock(this.owner, task).finally(() => {
        const { settings, portDevices } = this.reconciler;
        const wanted = !!settings && !this.wasDetached() && settings.kernelTimestamps;
        this.attemptOptional(() => this.receiveTimestamps.follow(wanted, portDevices));
        this.scheduler.followXdpHook(this.reconciler.awaitsXdpHook);
        this.attemptOptional(() => this.monitor.followPorts());
        this.stateLog.ports(this.ports());
      }),
    );
    this.lastChange = done.catch(() => undefined);
    return done;
  }

  private needsResync(): boolean {
    if (!this.wasDetached()) return this.reconciler.needsRepair();
    return [...this.reconciler.states.values()].some(({ attached }) => attached);
  }

  private async resync(): Promise<void> {
    if (this.wasDetached()) {
      await this.reconciler.refresh();
    } else {
      await this.reconciler.repair(() => this.stateLog.ports(this.ports()));
    }
    this.stateLog.recovered();
  }
}
