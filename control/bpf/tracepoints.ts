import { existsSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, OperatorError } from '../errors.js';
import { packageRoot } from '../package-root.js';
import { pin, withFd } from './descriptors.js';
import { checked } from './libbpf.js';
import { BpfObject } from './object.js';

/** An object of its own, since it needs the kernel's BTF and the data path does not. */
interface Tracer {
  readonly file: string;
  readonly program: string;
  readonly sharedMaps: readonly string[];
  /** What the operator is told if the kernel refuses it. */
  readonly loss: string;
}

export const DRIVER_WATCH: Tracer = {
  file: 'driver',
  program: 'ntptc_driver',
  sharedMaps: ['watches', 'watches_in_use', 'server_requests', 'stats'],
  loss: 'uncounted time cannot be measured; set "measureUncounted: false"',
};

export const QUEUE_GUARD: Tracer = {
  file: 'queue-guard',
  program: 'ntptc_guard',
  sharedMaps: ['queues'],
  loss: "a queue's IFB must stay up while the daemon is stopped, or its port loses all traffic",
};

const openTracepoint = checked<[null, number]>(
  'int bpf_raw_tracepoint_open(const char *name, int program)',
);

export function kernelHasBtf(): boolean {
  return existsSync('/sys/kernel/btf/vmlinux');
}

/** A program on one of the kernel's tracepoints. Its link is pinned beside the maps. */
export class Tracepoint {
  readonly linkPath: string;
  private readonly stagedPath: string;
  private loaded: BpfObject | OperatorError | undefined;
  private state: 'off' | 'staged' | 'on' = 'off';

  constructor(
    private readonly tracer: Tracer,
    private readonly datapath: BpfObject,
    pinDirectory: string,
  ) {
    this.linkPath = join(pinDirectory, `${tracer.file}-link`);
    this.stagedPath = `${this.linkPath}-new`;
  }

  /** Loads the program, once, and says whether the kernel took it. */
  load(): boolean {
    return (this.loaded ??= this.open()) instanceof BpfObject;
  }

  /**
   * Attaches the program beside an earlier run's, which may serve other maps. Such a link cannot be
   * updated. While both run on the same maps, the second finds the work done.
   */
  stage(): void {
    if (this.state !== 'off') return;
    const object = (this.loaded ??= this.open());
    if (object instanceof OperatorError) throw object;
    rmSync(this.stagedPath, { force: true });
    try {
      withFd(openTracepoint(null, object.program(this.tracer.program)), (link) =>
        pin(link, this.stagedPath),
      );
    } catch (cause) {
      object.close();
      throw (this.loaded = this.refusal(cause));
    }
    this.state = 'staged';
  }

  /** Lets a staged program replace the earlier run's. */
  commit(): void {
    if (this.state !== 'staged') return;
    renameSync(this.stagedPath, this.linkPath);
    this.state = 'on';
  }

  /** Takes a staged program off again, unless it is needed and no earlier run's is there. */
  withdraw(isNeeded: boolean): void {
    if (this.state !== 'staged') return;
    if (isNeeded && !existsSync(this.linkPath)) return this.commit();
    rmSync(this.stagedPath, { force: true });
    this.state = 'off';
  }

  switch(on: boolean): void {
    if (!on) return this.detach();
    try {
      this.stage();
    } catch (error) {
      this.detach();
      throw error;
    }
    this.commit();
  }

  close(): void {
    if (this.loaded instanceof BpfObject) this.loaded.close();
  }

  private detach(): void {
    for (const path of [this.linkPath, this.stagedPath]) rmSync(path, { force: true });
    this.state = 'off';
  }

  private open(): BpfObject | OperatorError {
    let object: BpfObject | undefined;
    try {
      if (!kernelHasBtf()) throw new Error('the kernel was built without CONFIG_DEBUG_INFO_BTF');
      object = BpfObject.open(join(packageRoot, `dist/bpf/${this.tracer.file}.bpf.o`));
      for (const name of this.tracer.sharedMaps) object.shareMap(name, this.datapath);
      return object.load();
    } catch (cause) {
      object?.close();
      return this.refusal(cause);
    }
  }

  private refusal(cause: unknown): OperatorError {
    return new OperatorError(`${this.tracer.loss}: ${messageOf(cause)}`, { cause });
  }
}
