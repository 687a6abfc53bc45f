import { existsSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, OperatorError } from '../errors.js';
import { packageRoot } from '../package-root.js';
import { pin, withFd } from './descriptors.js';
import { checked } from './libbpf.js';
import { BpfObject } from './object.js';

export const TRACEPOINTS = ['tx_track', 'dev_down'] as const;
export type TracepointName = (typeof TRACEPOINTS)[number];

/** An object of its own, since it needs the kernel's BTF and the data path does not. */
interface Tracer {
  readonly file: TracepointName;
  readonly program: string;
  /** What the operator is told if the kernel refuses it. */
  readonly loss: string;
}

export const TX_TRACK: Tracer = {
  file: 'tx_track',
  program: 'ntptc_tx_track',
  loss: 'uncounted time cannot be measured; set "measureUncounted: false"',
};

export const DEV_DOWN: Tracer = {
  file: 'dev_down',
  program: 'ntptc_dev_down',
  loss: "a queue's devices must stay up while the daemon is stopped, or its port loses all traffic",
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
  private loaded: BpfObject | OperatorError | undefined;

  constructor(
    private readonly tracer: Tracer,
    private readonly datapath: BpfObject,
    pinDirectory: string,
    /** Goes into the link's name. The program then replaces only one of the same version. */
    version?: string,
  ) {
    this.linkPath = join(pinDirectory, `${tracer.file}-link${version ? `-${version}` : ''}`);
  }

  /** Loads the program, once, and says whether the kernel took it. */
  load(): boolean {
    return (this.loaded ??= this.open()) instanceof BpfObject;
  }

  switch(on: boolean): void {
    if (on && this.load() && this.loaded instanceof BpfObject) return this.attach(this.loaded);
    rmSync(this.linkPath, { force: true });
    if (on && this.loaded instanceof OperatorError) throw this.loaded;
  }

  close(): void {
    if (this.loaded instanceof BpfObject) this.loaded.close();
  }

  /** Such a link cannot be updated. For a moment both run, and the second finds the work done. */
  private attach(object: BpfObject): void {
    const staged = `${this.linkPath}-new`;
    rmSync(staged, { force: true });
    try {
      withFd(openTracepoint(null, object.program(this.tracer.program)), (link) =>
        pin(link, staged),
      );
      renameSync(staged, this.linkPath);
    } catch (cause) {
      object.close();
      throw (this.loaded = this.refusal(cause));
    }
  }

  private open(): BpfObject | OperatorError {
    let object: BpfObject | undefined;
    try {
      if (!kernelHasBtf()) throw new Error('the kernel was built without CONFIG_DEBUG_INFO_BTF');
      object = BpfObject.open(join(packageRoot, `dist/bpf/trace/${this.tracer.file}.bpf.o`));
      object.shareMaps(this.datapath);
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
