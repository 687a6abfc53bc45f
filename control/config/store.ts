import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { ApplyOptions, Clock, Preview } from '../clock.js';
import { messageOf } from '../errors.js';
import type { Settings } from '../settings.js';
import { removeStaged } from './atomic-file.js';
import { describeChanges } from './changes.js';
import { StorageError } from './errors.js';
import { ConfigFile } from './file.js';
import { resolveConfig, type Resolved } from './resolve.js';
import type { Config } from './schema.js';

export interface Snapshot extends Resolved {
  /** A hash of the document, so it is the same after a restart. */
  readonly revision: string;
}

export interface StoreOptions {
  readonly file?: ConfigFile;
  /** Gets one line for each key that a change alters. */
  readonly audit: (line: string) => void;
}

/** Keeps the kernel, the file and the API's view in step. Without a file, changes live in memory. */
export class ConfigStore {
  private snapshot: Snapshot;
  private queue: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly clock: Clock,
    initial: Resolved,
    private readonly audit: StoreOptions['audit'],
    private file?: ConfigFile,
  ) {
    this.snapshot = snapshotOf(initial);
  }

  /** Applies the first configuration. One port's obstacle does not keep the others from working. */
  static async open(
    clock: Clock,
    initial: Resolved,
    { file, audit }: StoreOptions,
  ): Promise<ConfigStore> {
    const options = { partial: true };
    await (file
      ? applyFile(clock, initial, file, options)
      : clock.apply(initial.settings, options));
    return new ConfigStore(clock, initial, audit, file);
  }

  get current(): Snapshot {
    return this.snapshot;
  }

  /**
   * Makes a change whole or not at all. `edit` runs once all earlier changes are done, and returns
   * the next document, or throws to refuse.
   */
  update(edit: (current: Snapshot) => unknown, author: string): Promise<Snapshot> {
    return this.inTurn(() => this.change(resolveConfig(edit(this.snapshot)), author));
  }

  /** What `update` would do to the kernel. It changes nothing. */
  preview(edit: (current: Snapshot) => unknown): Promise<Preview> {
    return this.inTurn(() => this.clock.preview(resolveConfig(edit(this.snapshot)).settings));
  }

  /** Reads the file again and applies it, whole or not at all. */
  reload(author: string): Promise<void> {
    return this.inTurn(async () => {
      if (!this.file) return;
      const file = await ConfigFile.read(this.file.path);
      const next = file.resolve();
      await applyFile(this.clock, next, file);
      this.file = file;
      this.adopt(next, author);
    });
  }

  /** Resolves when the changes begun so far are done. */
  async settled(): Promise<void> {
    await this.queue;
  }

  private async change(next: Resolved, author: string): Promise<Snapshot> {
    const same = isDeepStrictEqual(next.config, this.snapshot.config);
    // Staged first: a full or read-only disk then fails before the kernel has changed.
    const staged = same ? undefined : await this.file?.stage(next.config);
    try {
      await this.clock.apply(next.settings);
      await staged?.commit().catch((error: unknown) => this.undo(this.snapshot.settings, error));
    } finally {
      await staged?.discard();
    }
    return this.adopt(next, author);
  }

  private adopt(next: Resolved, author: string): Snapshot {
    if (isDeepStrictEqual(next.config, this.snapshot.config)) return this.snapshot;
    for (const line of describeChanges(this.snapshot.config, next.config)) {
      this.audit(`change by ${author}: ${line}`);
    }
    return (this.snapshot = snapshotOf(next));
  }

  private inTurn<T>(task: () => Promise<T>): Promise<T> {
    const result = this.queue.then(task);
    this.queue = result.catch(() => undefined);
    return result;
  }

  private async undo(settings: Settings, reason: unknown): Promise<never> {
    await this.clock.apply(settings, { awaitAbsent: true }).catch((cause: unknown) => {
      const message = `${messageOf(reason)}; undoing the change failed too: ${messageOf(cause)}`;
      throw new StorageError(message, { cause });
    });
    throw reason;
  }
}

/** A file may name an interface that is yet to appear, as at boot. */
async function applyFile(
  clock: Clock,
  { settings }: Resolved,
  file: ConfigFile,
  options: ApplyOptions = {},
): Promise<void> {
  await clock.apply(settings, { ...options, awaitAbsent: true }).catch((error: unknown) => {
    throw file.locate(error);
  });
  await removeStaged(file.path);
}

function snapshotOf(resolved: Resolved): Snapshot {
  return { ...resolved, revision: hashOf(resolved.config) };
}

function hashOf(config: Config): string {
  return createHash('sha256').update(JSON.stringify(config)).digest('hex').slice(0, 32);
}
