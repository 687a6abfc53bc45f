import { systemCall } from '../../../ffi/libc.js';
import type { Lab } from '../../../lab/index.js';

const MASK_BYTES = 128;
const currentCpu = systemCall<[]>('int sched_getcpu()');
const getAffinity = systemCall<[0, number, Buffer]>('int sched_getaffinity(int, size_t, void *)');
const setAffinity = systemCall<[0, number, Buffer]>('int sched_setaffinity(int, size_t, void *)');

/**
 * Keeps this thread on its CPU until the lab closes. A packet stays on the CPU that sent it, through
 * veths, IFBs and the timers of qdiscs. So no packet can overtake another in a second CPU's backlog.
 */
export function stayOnOneCpu(lab: Lab): void {
  const [allowed, one] = [Buffer.alloc(MASK_BYTES), Buffer.alloc(MASK_BYTES)];
  const cpu = currentCpu();
  getAffinity(0, MASK_BYTES, allowed);
  one[cpu >> 3] = 1 << (cpu & 7);
  setAffinity(0, MASK_BYTES, one);
  lab.defer(() => setAffinity(0, MASK_BYTES, allowed));
}
