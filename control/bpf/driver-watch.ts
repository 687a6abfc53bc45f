import { existsSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, OperatorError } from '../errors.js';
import { packageRoot } from '../package-root.js';
import { pin, withFd } from './descriptors.js';
import { checked } from './libbpf.js';
import { BpfObject } from './object.js';

const SHARED_MAPS = ['cpus', 'watches', 'server_requests', 'stats'];

const openTracepoint = checked<[null, number]>(
  'int bpf_raw_tracepoint_open(const char *name, int program)',
);

export function kernelHasBtf(): boolean {
  return existsSync('/sys/kernel/btf/vmlinux');
}

/** The program that sees packets as the driver gets them. Its link is pinned beside the maps. */
export class DriverWatch {
  readonly linkPath: string;
  private loaded: BpfObject | OperatorError | undefined;
  private attached = false;

  constructor(
    private readonly datapath: BpfObject,
    pinDirectory: string,
  ) {
    this.linkPath = join(pinDirectory, 'driver-link');
  }

  /** Loads the program, once, and says whether the kernel took it. */
  load(): boolean {
    return (this.loaded ??= this.open()) instanceof BpfObject;
  }

  switch(on: boolean): void {
    if (on && this.attached) return;
    if (on && this.load() && this.loaded instanceof BpfObject) return this.attach(this.loaded);
    rmSync(this.linkPath, { force: true });
    this.attached = false;
    if (on && this.loaded instanceof OperatorError) throw this.loaded;
  }

  close(): void {
    if (this.loaded instanceof BpfObject) this.loaded.close();
  }

  /** Such a link cannot be updated. For a moment both run, and the first takes each packet. */
  private attach(object: BpfObject): void {
    const staged = `${this.linkPath}-new`;
    rmSync(staged, { force: true });
    try {
      withFd(openTracepoint(null, object.program('ntptc_driver')), (link) => pin(link, staged));
      renameSync(staged, this.linkPath);
    } catch (cause) {
      object.close();
      throw (this.loaded = refusal(cause));
    }
    this.attached = true;
  }

  private open(): BpfObject | OperatorError {
    let object: BpfObject | undefined;
    try {
      if (!kernelHasBtf()) throw new Error('the kernel was built without CONFIG_DEBUG_INFO_BTF');
      object = BpfObject.open(join(packageRoot, 'dist/bpf/driver.bpf.o'));
      for (const name of SHARED_MAPS) object.shareMap(name, this.datapath);
      return object.load();
    } catch (cause) {
      object?.close();
      return refusal(cause);
    }
  }
}

function refusal(cause: unknown): OperatorError {
  const advice = 'uncounted time cannot be measured; set "measureUncounted: false"';
  return new OperatorError(`${advice}: ${messageOf(cause)}`, { cause });
}
