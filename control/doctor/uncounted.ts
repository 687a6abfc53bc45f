import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { CounterLayout } from '../bpf/counter-layout.js';
import { statsKey } from '../bpf/counters.js';
import { OBJECT_PATH } from '../bpf/datapath.js';
import { withFd } from '../bpf/descriptors.js';
import { BpfObject } from '../bpf/object.js';
import { openPinnedMap, readNote } from '../bpf/pinned.js';
import { TX_TRACK, kernelHasBtf, Tracepoint } from '../bpf/tracepoints.js';
import type { Histogram } from '../clock.js';
import { countOf, quantileNs } from '../histogram.js';
import { entriesOf, type Owner } from '../kernel/state/owner.js';
import type { PortSettings } from '../settings.js';
import { ok, type Verdict } from './finding.js';

/** For the 90th percentile, as in the alert: with sparse traffic the 99th is a single packet. */
const LARGE_NS = 100_000;

/** Loads the program for the driver's tracepoint, and neither attaches nor pins it. */
export function checkTracepoint({ mapsDir }: Owner): Verdict {
  const lost = "uncounted time cannot be measured, and a servers port's own qdisc does not count";
  if (!kernelHasBtf()) {
    const fix = 'boot a kernel built with CONFIG_DEBUG_INFO_BTF';
    return { status: 'warning', message: `the kernel has no BTF, so ${lost}`, fix };
  }
  const datapath = BpfObject.open(OBJECT_PATH);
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

/** The uncounted time of those ports that have any, from the newest pinned counters. */
export function readUncounted({ mapsDir }: Owner, ports: Iterable<string>): Map<string, Histogram> {
  const found = new Map<string, Histogram>();
  const [path] = entriesOf(mapsDir)
    .filter((name) => /^stats-[0-9a-f]+$/.test(name))
    .map((name) => join(mapsDir, name))
    .sort((a, b) => statSync(b).ctimeMs - statSync(a).ctimeMs);
  const note = path && readNote(`${path}-layout`);
  const layout = note && (JSON.parse(note) as CounterLayout).histograms.uncounted;
  const map = layout && openPinnedMap(path);
  if (!map) return found;
  const { upperBoundsNs, bucketsAt, sumAt } = layout;
  return withFd(map.fd, () => {
    for (const port of ports) {
      const totals = [...(map.sum(statsKey(port)) ?? [])];
      const counts = totals.slice(bucketsAt, bucketsAt + upperBoundsNs.length + 1);
      if (counts.some(Boolean))
        found.set(port, { upperBoundsNs, counts, sumNs: totals[sumAt] ?? 0n });
    }
    return found;
  });
}

export function checkUncounted(name: string, { queue }: PortSettings, time: Histogram): Verdict {
  const p90Ns = quantileNs(time, 0.9) ?? 0;
  const figure = `${Math.ceil(p90Ns / 1000)} µs`;
  const packets = `of ${countOf(time)} packets so far`;
  if (p90Ns <= LARGE_NS) return ok(`nine tenths ${packets} reached the driver within ${figure}`);
  return {
    status: 'warning',
    message: `a tenth ${packets} waited ${figure} or more after their correction`,
    fix: queue
      ? `unless that was before ${name} had its queue, lower the queue's rate and remove any shaper on ${name} itself`
      : `give ${name} a queue with a rate just under that of the link`,
  };
}
