import koffi from 'koffi';
import { checked } from '../../control/bpf/libbpf.js';
import { words } from '../../control/bpf/map.js';
import { systemCall } from '../../ffi/libc.js';
import { runSkb } from '../../lab/packets/test-run.js';

const CLOCK_THREAD_CPUTIME_ID = 3;
const clockGettime = systemCall<[number, BigInt64Array]>('int clock_gettime(int, void *)');
const testRun = checked<[number, object]>(
  'int bpf_prog_test_run_opts(int program, bpf_test_run_opts *options)',
);

export type Kind = 'tc' | 'xdp';

function threadTimeNs(): number {
  const time = new BigInt64Array(2);
  clockGettime(CLOCK_THREAD_CPUTIME_ID, time);
  return Number(time[0]) * 1e9 + Number(time[1]);
}

/**
 * Runs a program on a frame from a device of this thread's namespace, and gives the nanoseconds a
 * repeat. The kernel's own figure is a whole number, and includes what other tasks ran meanwhile.
 */
export function repeatNs(
  kind: Kind,
  program: number,
  frame: Buffer,
  ifindex: number,
  repeat: number,
): number {
  const startNs = threadTimeNs();
  if (kind === 'tc') runSkb(program, frame, { ifindex, ingressIfindex: ifindex, repeat });
  else {
    const context = words(0, frame.length, 0, ifindex, 0, 0);
    testRun(program, {
      sz: koffi.sizeof('bpf_test_run_opts'),
      data_in: frame,
      data_size_in: frame.length,
      ctx_in: context,
      ctx_size_in: context.length,
      repeat,
    });
  }
  return (threadTimeNs() - startNs) / repeat;
}
