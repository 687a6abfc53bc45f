import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../clock.js';
import { messageOf } from '../errors.js';
import type { Settings } from '../settings.js';
import { StorageError } from './errors.js';
import type { ConfigFile } from './file.js';
import { resolveConfig, type Resolved } from './resolve.js';
import type { Config } from './schema.js';

export interface Snapshot extends Resolved {
  /** A hash of the document, so it is the same after a restart. */
  readonly revision: string;
}

/** Keeps the kernel, the file and the API's view in step. Without a file, changes live in memory. */
export class ConfigStore {
  private snapshot: Snapshot;
  private queue: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly clock: Clock,
    initial: Resolved,
    private readonly file?: ConfigFile,
  ) {
    this.snapshot = snapshotOf(initial);
  }

  /** Applies the first configuration. */
  static async open(clock: Clock, initial: Resolved, file?: ConfigFile): Promise<ConfigStore> {
    await clock.apply(initial.settings).catch((error: unknown) => {
      throw file?.locate(error) ?? error;
    });
    return new ConfigStore(clock, initial, file);
  }

  get current(): Snapshot {
    return this.snapshot;
  }

  /**
   * Makes a change whole or not at all. `edit` runs once all earlier changes are done, and returns
   * the next document, or throws to refuse.
   */
  update(edit: (current: Snapshot) => unknown): Promise<Snapshot> {
    const result = this.queue.then(() => this.change(resolveConfig(edit(this.snapshot))));
    this.queue = result.catch(() => undefined);
    return result;
  }

  /** Resolves when the changes begun so far are done. */
  async settled(): Promise<void> {
    await this.queue;
  }

  private async change(next: Resolved): Promise<Snapshot> {
    const same = isDeepStrictEqual(next.config, this.snapshot.config);
    // Staged first: a full or read-only disk then fails before the kernel has changed.
    const staged = same ? undefined : await this.file?.stage(next.config);
    try {
      await this.clock.apply(next.settings);
      await staged?.commit().catch((error: unknown) => this.undo(this.snapshot.settings, error));
    } finally {
      await staged?.discard();
    }
    if (!same) this.snapshot = snapshotOf(next);
    return this.snapshot;
  }

  private async undo(settings: Settings, reason: unknown): Promise<never> {
    await this.clock.apply(settings).catch((cause: unknown) => {
      const message = `${messageOf(reason)}; undoing the change failed too: ${messageOf(cause)}`;
      throw new StorageError(message, { cause });
    });
    throw reason;
  }
}

function snapshotOf(resolved: Resolved): Snapshot {
  return { ...resolved, revision: hashOf(resolved.config) };
}

function hashOf(config: Config): string {
  return createHash('sha256').update(JSON.stringify(config)).digest('hex').slice(0, 32);
}
