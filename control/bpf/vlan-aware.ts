import { join } from 'node:path';
import { OperatorError } from '../errors.js';
import { packageRoot } from '../package-root.js';
import { BpfObject } from './object.js';

export const VLAN_AWARE_PATH: string = join(packageRoot, 'dist/bpf/xdp/vlan_aware.bpf.o');
const PROGRAM = 'ntptc_xdp_in';

/** The XDP programs that ask their driver for an offloaded VLAN tag. Each device needs its own. */
export class VlanAwarePrograms {
  /** By ifindex. Undefined where the kernel has refused the program. */
  private readonly objects = new Map<number, BpfObject | undefined>();

  constructor(private readonly datapath: BpfObject) {}

  /** Has a program ready for each of these devices, and for no other. */
  keep(ifindexes: readonly number[]): void {
    for (const [ifindex, object] of this.objects) {
      if (ifindexes.includes(ifindex)) continue;
      object?.close();
      this.objects.delete(ifindex);
    }
    for (const ifindex of ifindexes) {
      if (!this.objects.has(ifindex)) this.objects.set(ifindex, this.load(ifindex));
    }
  }

  programFor(ifindex: number): number | undefined {
    return this.objects.get(ifindex)?.program(PROGRAM);
  }

  private load(ifindex: number): BpfObject | undefined {
    const object = BpfObject.open(VLAN_AWARE_PATH);
    try {
      object.shareMaps(this.datapath);
      object.bindToDevice(PROGRAM, ifindex);
      return object.load();
    } catch (error) {
      object.close();
      // Without this program the port forwards nothing in XDP, and its status has a warning.
      if (error instanceof OperatorError) return undefined;
      throw error;
    }
  }
}
