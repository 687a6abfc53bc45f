import { closeSync, readFileSync } from 'node:fs';
import { checked } from '../../control/bpf/libbpf.js';
import { median } from '../../host/statistics.js';
import type { Lab } from '../../lab/index.js';
import { runSkb } from '../../lab/packets/test-run.js';
import { total } from './benchmark.js';
import { loadObject } from './rig.js';

const BPF_STATS_RUN_TIME = 0;
const CALIBRATIONS = 5;
const CALIBRATION_REPEATS = 5000;

const enableStats = checked<[number]>('int bpf_enable_stats(int type)');

/** A program is named by the fdinfo file in which the kernel shows its statistics. */
export function ownProgram(fd: number): string {
  return `/proc/self/fdinfo/${fd}`;
}

/** Returns the function that gives what the statistics have gained since. */
function watch(programs: readonly string[]): () => RunTime {
  const read = (key: string): number =>
    total(programs, (path) =>
      Number(new RegExp(`${key}:\\s*(\\d+)`).exec(readFileSync(path, 'utf8'))?.[1]),
    );
  const [timeNs, runs] = [read('run_time_ns'), read('run_cnt')];
  return () => ({ timeNs: read('run_time_ns') - timeNs, runs: read('run_cnt') - runs });
}

export interface RunTime {
  readonly timeNs: number;
  readonly runs: number;
}

/** The time spent in programs, by the kernel's run-time statistics, less what those add to it. */
export class RunTimeMeter {
  private readonly empty: number;

  constructor(private readonly lab: Lab) {
    this.empty = loadObject(lab, 'hooks').program('tc_empty');
  }

  /** Slows every program of the machine by two clock reads, until the lab closes. */
  switchOn(): void {
    const fd = enableStats(BPF_STATS_RUN_TIME);
    this.lab.defer(() => closeSync(fd));
  }

  /** Returns the function that gives the time and the runs since. */
  start(programs: readonly string[]): () => RunTime {
    const gained = watch(programs);
    return () => {
      const { timeNs, runs } = gained();
      return { timeNs: runs === 0 ? 0 : timeNs - runs * this.overheadNs(), runs };
    };
  }

  private overheadNs(): number {
    const calibrate = (): number => {
      const gained = watch([ownProgram(this.empty)]);
      runSkb(this.empty, Buffer.alloc(64), { repeat: CALIBRATION_REPEATS });
      return gained().timeNs / CALIBRATION_REPEATS;
    };
    return median(Array.from({ length: CALIBRATIONS }, calibrate));
  }
}
