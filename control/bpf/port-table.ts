import { words, type BpfMap } from './map.js';
import type { BpfObject } from './object.js';

/**
 * The `ports` hash and its copies in an array. An array's value is overwritten in place, so a copy
 * is disowned while it changes, and packets meanwhile use the hash, whose updates are atomic. Only a packet
 * that is in a program at that very moment can see some old settings and some new.
 */
export class PortTable {
  private readonly ports: BpfMap;
  private readonly copies: BpfMap;
  private readonly ifindexAt: number;

  constructor(object: BpfObject) {
    this.ports = object.map('ports');
    this.copies = object.map('port_copies');
    this.ifindexAt = object.btf.struct('port').member('ifindex').offset;
  }

  /** Removes every port but those given. */
  retain(ifindexes: readonly number[]): void {
    const kept = new Set(ifindexes);
    for (const key of this.ports.keys()) {
      const [ifindex = 0] = new Uint32Array(Uint8Array.from(key).buffer);
      if (kept.has(ifindex)) continue;
      this.disown(ifindex);
      this.ports.delete(key);
    }
  }

  set(ifindex: number, entry: Buffer): void {
    if (!this.ports.get(words(ifindex))?.equals(entry)) {
      this.disown(ifindex);
      this.ports.set(words(ifindex), entry);
    }
    if (!this.copyIfHeldBy(ifindex, 0)) return;
    this.copies.set(this.placeOf(ifindex), this.ownerless(entry));
    this.copies.set(this.placeOf(ifindex), entry);
  }

  private disown(ifindex: number): void {
    const copy = this.copyIfHeldBy(ifindex, ifindex);
    if (copy) this.copies.set(this.placeOf(ifindex), this.ownerless(copy));
  }

  private copyIfHeldBy(ifindex: number, holder: number): Buffer | undefined {
    const copy = this.copies.get(this.placeOf(ifindex));
    const held = copy?.subarray(this.ifindexAt, this.ifindexAt + 4).equals(words(holder));
    return held ? copy : undefined;
  }

  private ownerless(entry: Buffer): Buffer {
    return Buffer.from(entry).fill(0, this.ifindexAt, this.ifindexAt + 4);
  }

  private placeOf(ifindex: number): Buffer {
    return words(ifindex % this.copies.shape.maxEntries);
  }
}
