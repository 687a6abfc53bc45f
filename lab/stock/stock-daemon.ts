import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runCommand } from '../command.js';
import type { Namespace } from '../namespace.js';
import type { LabProcess } from '../process.js';
import { waitFor } from '../wait.js';
import { stockCommand, type ProgramName } from './packages.js';

/** Namespaces share the machine's clock. Root regains on exec whatever is left in either set. */
const WITHOUT_CLOCK_CONTROL = ['--bounding-set', '-sys_time', '--inh-caps', '-sys_time'];

/** Debian builds busybox without ntpd, so one that has it must come from elsewhere. */
export const BUSYBOX = process.env.NTPTC_BUSYBOX || undefined;

/** One exchange as a stock client saw it. The offset is positive when the server is ahead. */
export interface StockMeasurement {
  readonly address: string;
  readonly offsetNs: number;
  readonly delayNs: number;
}

/** One of Debian's daemons, with a folder of its own and no power over the clock. */
export class StockDaemon {
  private readonly dir: string;
  private child: LabProcess | undefined;

  protected constructor(
    readonly ns: Namespace,
    private readonly name: ProgramName | 'busybox',
  ) {
    this.dir = join(ns.lab.dir, `${name}-${ns.lab.nextSerial()}`);
    mkdirSync(this.dir, { mode: 0o700 });
  }

  get process(): LabProcess {
    if (!this.child) throw new Error(`${this.name} has not been started`);
    return this.child;
  }

  /** The path of a file in the daemon's folder. */
  file(name: string): string {
    return join(this.dir, name);
  }

  /** As the lab's `waitFor`, but gives up if the daemon ends, and quotes its log in the error. */
  async waitFor<T>(what: string, probe: () => T): ReturnType<typeof waitFor<T>> {
    try {
      return await waitFor(what, () => {
        if (!this.process.running) throw new Error(`ended before ${what}`);
        return probe();
      });
    } catch (cause) {
      throw new Error(`${this.name}: ${String(cause)}\n${this.process.output}`, { cause });
    }
  }

  protected writeConfig(lines: readonly string[]): string {
    const path = this.file('config');
    writeFileSync(path, `${lines.join('\n')}\n`);
    return path;
  }

  protected launch(...args: string[]): void {
    this.launchThrough([], args);
  }

  /** `wrapper` is a command that runs the rest of its arguments, such as `env`. */
  protected launchThrough(wrapper: readonly string[], args: readonly string[] = []): void {
    const program = this.name === 'busybox' ? [BUSYBOX ?? this.name] : stockCommand(this.name);
    const command = [...wrapper, ...program, ...args];
    this.child = this.ns.spawn('setpriv', ...WITHOUT_CLOCK_CONTROL, ...command);
  }

  /** For a daemon with fixed paths: a wrapper under which each key shows the path it maps to. */
  protected async withBindMounts(mounts: Readonly<Record<string, string>>): Promise<string[]> {
    const holder = this.ns.lab.spawn('unshare', '--mount', 'sleep', 'infinity');
    const process = `/proc/${holder.pid}`;
    // Until `sleep` runs, the process may still share the system's mounts.
    await waitFor('a mount namespace', () => readFileSync(`${process}/comm`, 'utf8') === 'sleep\n');
    const enter = `--mount=${process}/ns/mnt`;
    for (const [target, source] of Object.entries(mounts)) {
      runCommand('nsenter', [enter, 'mount', '--no-mtab', '--bind', source, target]);
    }
    return ['nsenter', enter];
  }

  /** The measurements in its output. `pattern` captures address, offset and delay, in seconds. */
  protected matchOutput(pattern: RegExp): StockMeasurement[] {
    return [...this.process.output.matchAll(pattern)].map(([, address = '', offset, delay]) => ({
      address,
      offsetNs: Number(offset) * 1e9,
      delayNs: Number(delay) * 1e9,
    }));
  }

  /** The columns of each complete line that starts with a digit, which leaves out headings. */
  protected readLog(name: string): string[][] {
    const text = existsSync(this.file(name)) ? readFileSync(this.file(name), 'utf8') : '';
    return (text.match(/^\d.*\n/gm) ?? []).map((line) => line.trim().split(/\s+/));
  }
}
