import { statSync } from 'node:fs';
import { words } from './map.js';
import type { BpfObject } from './object.js';

/** The devices that packets are redirected to. The `dev_down` program marks those that stop. */
export class TargetTable {
  constructor(private readonly object: BpfObject) {}

  /**
   * Lists these devices, and takes the mark off those that are up again. `isUp` must ask the kernel
   * anew. It is asked after the write too, since that may undo a mark which that program has just set.
   */
  add(ifindexes: readonly number[], isUp: (ifindex: number) => boolean, needsQdiscs = false): void {
    const [map, layout] = [this.object.map('targets'), this.object.btf.struct('target')];
    const namespace = statSync('/proc/thread-self/ns/net').ino;
    const entry = { namespace, needs_qdiscs: Number(needsQdiscs) };
    const running = layout.encode(entry);
    for (const ifindex of ifindexes) {
      const key = words(ifindex);
      if (map.get(key)?.equals(running)) continue;
      const wasUp = isUp(ifindex);
      if (wasUp) map.set(key, running);
      if (!wasUp || !isUp(ifindex)) map.set(key, layout.encode({ ...entry, stopped: 1 }));
    }
  }

  hasStopped(): boolean {
    const [map, layout] = [this.object.map('targets'), this.object.btf.struct('target')];
    const entries = map.keys().flatMap((key) => map.get(key) ?? []);
    return entries.some((entry) => layout.numberOf(entry, 'stopped') !== 0);
  }

  retain(ifindexes: readonly number[]): void {
    this.object.map('targets').retain(ifindexes.map((ifindex) => words(ifindex)));
  }
}
