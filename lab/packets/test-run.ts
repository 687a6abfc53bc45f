import { release } from 'node:os';
import koffi from 'koffi';
import { checked } from '../../control/bpf/libbpf.js';
import { words } from '../../control/bpf/map.js';

export const TC_ACT_UNSPEC = -1;
export const XDP_PASS = 2;
export const XDP_REDIRECT = 4;

const [major = 0, minor = 0] = release().split('.').map(Number);
/** From Linux 6.11 a test run can check the sum that a NIC leaves in an skb. */
const CHECKS_SKB_SUM = major > 6 || minor >= 11;

const BPF_F_TEST_SKB_CHECKSUM_COMPLETE = 1 << 2;
/** A program may return more than it was given. */
const output = Buffer.alloc(16384);
/** Offsets in `struct __sk_buff`. */
const SKB = {
  mark: 8,
  priority: 32,
  ingressIfindex: 36,
  ifindex: 40,
  cb: 48,
  tstamp: 152,
  gsoSize: 176,
  size: 192,
};

koffi.struct('bpf_test_run_opts', {
  sz: 'size_t',
  data_in: 'void *',
  data_out: 'void *',
  data_size_in: 'uint32_t',
  data_size_out: 'uint32_t',
  ctx_in: 'void *',
  ctx_out: 'void *',
  ctx_size_in: 'uint32_t',
  ctx_size_out: 'uint32_t',
  retval: 'int32_t',
  repeat: 'int',
  duration: 'uint32_t',
  flags: 'uint32_t',
});
const OPTIONS_SIZE = koffi.sizeof('bpf_test_run_opts');
const testRun = checked<[number, object]>(
  'int bpf_prog_test_run_opts(int program, _Inout_ bpf_test_run_opts *options)',
);

export interface Run {
  verdict: number;
  frame: Buffer;
}

/** `context` is overwritten with what the program left in it. */
function run(program: number, frame: Buffer, context: Buffer, flags = 0, repeat = 1): Run {
  const options = {
    sz: OPTIONS_SIZE,
    data_in: frame,
    data_out: output,
    data_size_in: frame.length,
    data_size_out: output.length,
    ctx_in: context,
    ctx_out: context,
    ctx_size_in: context.length,
    ctx_size_out: context.length,
    retval: 0,
    repeat,
    duration: 0,
    flags,
  };
  testRun(program, options);
  return { verdict: options.retval, frame: Buffer.from(output.subarray(0, options.data_size_out)) };
}

/** The device must have an XDP program, which is what registers its receive queue. */
export function runXdp(program: number, frame: Buffer, ifindex: number): Run {
  return run(program, frame, words(0, frame.length, 0, ifindex, 0, 0));
}

export interface SkbContext {
  ifindex?: number;
  ingressIfindex?: number;
  mark?: number;
  tstamp?: bigint;
  gsoSize?: number;
  cb?: number[];
  /** Fail with EBADMSG if the program leaves `skb->csum` stale. */
  checkSum?: boolean;
  /** How many times to run the program on the skb. */
  repeat?: number;
}

export interface SkbRun extends Run {
  mark: number;
  priority: number;
  tstamp: bigint;
  cb: number[];
}

export function runSkb(program: number, frame: Buffer, skb: SkbContext = {}): SkbRun {
  const bytes = new ArrayBuffer(SKB.size);
  const [u32, u64] = [new Uint32Array(bytes), new BigUint64Array(bytes)];
  u32[SKB.mark / 4] = skb.mark ?? 0;
  u32[SKB.ingressIfindex / 4] = skb.ingressIfindex ?? 0;
  u32[SKB.ifindex / 4] = skb.ifindex ?? 0;
  u32.set(skb.cb ?? [], SKB.cb / 4);
  u64[SKB.tstamp / 8] = skb.tstamp ?? 0n;
  u32[SKB.gsoSize / 4] = skb.gsoSize ?? 0;
  const flags = skb.checkSum && CHECKS_SKB_SUM ? BPF_F_TEST_SKB_CHECKSUM_COMPLETE : 0;
  return {
    ...run(program, frame, Buffer.from(bytes), flags, skb.repeat),
    mark: u32[SKB.mark / 4] ?? 0,
    priority: u32[SKB.priority / 4] ?? 0,
    tstamp: u64[SKB.tstamp / 8] ?? 0n,
    cb: [...u32.subarray(SKB.cb / 4, SKB.cb / 4 + 5)],
  };
}
