import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Namespace } from '../namespace.js';
import type { LabProcess } from '../process.js';
import { waitFor } from '../wait.js';
import { stockCommand, type ProgramName } from './packages.js';

/** Namespaces share the machine's clock. Root regains on exec whatever is left in either set. */
const WITHOUT_CLOCK_CONTROL = ['--bounding-set', '-sys_time', '--inh-caps', '-sys_time'];

/** One exchange as a stock client saw it. The offset is positive when the server is ahead. */
export interface StockMeasurement {
  readonly address: string;
  readonly offsetNs: number;
  readonly delayNs: number;
}

/** One of Debian's time daemons, with a folder of its own and no power over the clock. */
export class StockDaemon {
  private readonly dir: string;
  private child: LabProcess | undefined;

  protected constructor(
    readonly ns: Namespace,
    private readonly name: ProgramName,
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
    const command = [...wrapper, ...stockCommand(this.name), ...args];
    this.child = this.ns.spawn('setpriv', ...WITHOUT_CLOCK_CONTROL, ...command);
  }

  /** The columns of each complete line that starts with a digit, which leaves out headings. */
  protected readLog(name: string): string[][] {
    const text = existsSync(this.file(name)) ? readFileSync(this.file(name), 'utf8') : '';
    return (text.match(/^\d.*\n/gm) ?? []).map((line) => line.trim().split(/\s+/));
  }
}
