import { isDeepStrictEqual } from 'node:util';
import { withFd } from './descriptors.js';
import { BpfMap, createMap, MAP_TYPE, words } from './map.js';
import type { BpfObject } from './object.js';

/** The `ports` map, whose one value is a hash of the ports that is replaced whole. */
export class PortTable {
  private written: ReadonlyMap<number, Buffer> | undefined;

  constructor(private readonly object: BpfObject) {}

  /**
   * Takes the encoded ports by ifindex. The kernel waits for an RCU grace period, so once this
   * returns, no program is still using the old entries.
   */
  replace(entries: ReadonlyMap<number, Buffer>): void {
    if (isDeepStrictEqual(entries, this.written)) return;
    const shape = {
      type: MAP_TYPE.hash,
      name: 'port_table',
      keySize: 4,
      valueSize: this.object.btf.struct('port').size,
      maxEntries: Math.max(entries.size, 1),
      flags: 0,
    };
    withFd(createMap(shape), (fd) => {
      const table = new BpfMap(fd, shape);
      for (const [ifindex, entry] of entries) table.set(words(ifindex), entry);
      this.object.map('ports').set(words(0), words(fd));
    });
    this.written = entries;
  }
}
