import { randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { runCommand } from './command.js';
import { LabProcess } from './process.js';

const FATAL_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const openLabs = new Set<Resources>();
let guarding = false;

/** Closes every open lab when the process ends, however politely. */
export function guardExit(): void {
  if (guarding) return;
  guarding = true;
  process.on('exit', () => undoAll([...openLabs].map((lab) => () => lab.close())));
  for (const signal of FATAL_SIGNALS) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
}

/** Empties the list from its end. One failure does not keep the other steps from running. */
function undoAll(steps: (() => void)[]): void {
  const errors: unknown[] = [];
  for (let step = steps.pop(); step; step = steps.pop()) {
    try {
      step();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw new AggregateError(errors, `clean-up failed: ${errors.join('; ')}`);
}

/** Owns the processes, mounts and files of one lab, and removes them on closing. Needs root. */
export class Resources {
  protected readonly prefix = `ntptc-${process.pid}-${randomBytes(3).toString('hex')}`;
  private readonly undo: (() => void)[] = [];
  private serial = 0;
  private folder: string | undefined;
  private mountPoint: string | undefined;

  /** A temporary folder. */
  get dir(): string {
    if (this.folder !== undefined) return this.folder;
    guardExit();
    const folder = mkdtempSync(join(tmpdir(), `${this.prefix}-`));
    this.defer(() => rmSync(folder, { recursive: true, force: true }));
    return (this.folder = folder);
  }

  /** A bpffs of the lab's own. Closing the lab releases all that is pinned in it. */
  get bpffs(): string {
    if (this.mountPoint !== undefined) return this.mountPoint;
    const mountPoint = join(this.dir, 'bpf');
    mkdirSync(mountPoint, { recursive: true });
    runCommand('mount', ['-t', 'bpf', '-o', 'mode=0700', 'bpf', mountPoint]);
    this.defer(() => runCommand('umount', ['--lazy', mountPoint]));
    return (this.mountPoint = mountPoint);
  }

  /** A number that this lab has not given out before, from 1. */
  nextSerial(): number {
    return ++this.serial;
  }

  spawn(program: string, ...args: string[]): LabProcess {
    const child = new LabProcess([program, ...args]);
    this.defer(() => child.destroy());
    return child;
  }

  /** Closes `resource`, such as a socket, with the lab. */
  own<T extends { close(): unknown }>(resource: T): T {
    this.defer(() => void resource.close());
    return resource;
  }

  /** Adds a synchronous step to `close`. The last added runs first. */
  defer(step: () => void): void {
    guardExit();
    openLabs.add(this);
    this.undo.push(step);
  }

  /** Removes all that the lab made. Harmless to repeat, and the lab can be used again. */
  close(): void {
    openLabs.delete(this);
    this.folder = this.mountPoint = undefined;
    undoAll(this.undo);
  }
}
