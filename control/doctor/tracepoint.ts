import { openObject } from '../bpf/datapath.js';
import { TX_TRACK, kernelHasBtf, Tracepoint } from '../bpf/tracepoints.js';
import type { Owner } from '../kernel/parts/owner.js';
import { ok, type Verdict } from './finding.js';

/** Loads the program for the driver's tracepoint, and neither attaches nor pins it. */
export function checkTracepoint({ mapsDir }: Owner): Verdict {
  const lost = "uncounted time cannot be measured, and a servers port's own qdisc does not count";
  if (!kernelHasBtf()) {
    const fix = 'boot a kernel built with CONFIG_DEBUG_INFO_BTF';
    return { status: 'warning', message: `the kernel has no BTF, so ${lost}`, fix };
  }
  const datapath = openObject();
  const tracepoint = new Tracepoint(TX_TRACK, datapath, mapsDir);
  try {
    datapath.load();
    if (tracepoint.load()) return ok('the kernel accepts the program that measures uncounted time');
    const fix = 'boot a kernel built with CONFIG_BPF_EVENTS; "ntptc run" logs the reason';
    return { status: 'warning', message: `the kernel refuses the program, so ${lost}`, fix };
  } finally {
    tracepoint.close();
    datapath.close();
  }
}
