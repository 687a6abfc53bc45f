import { spawn, type ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { usleep } from '../ffi/libc.js';
import { waitFor } from './wait.js';

const OUTPUT_LIMIT_CHARS = 1 << 20;
const DEATH_TIMEOUT_MS = 5000;

/** A program running in the background. It dies with this process, even if that is killed. */
export class LabProcess {
  /** The exit status, or null after a signal. */
  readonly exited: Promise<number | null>;
  private readonly child: ChildProcess;
  private text = '';
  private ended = false;

  constructor(command: readonly string[]) {
    this.child = spawn('setpriv', ['--pdeathsig', 'KILL', ...command], {
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const record = (chunk: string): void => {
      this.text = (this.text + chunk).slice(-OUTPUT_LIMIT_CHARS);
    };
    this.child.stdout?.setEncoding('utf8').on('data', record);
    this.child.stderr?.setEncoding('utf8').on('data', record);
    this.child.on('error', (error) => record(error.message));
    this.exited = new Promise((resolve) => {
      this.child.on('close', (status) => {
        this.ended = true;
        resolve(status);
      });
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  get running(): boolean {
    return !this.ended;
  }

  /** Standard output and standard error so far, interleaved. */
  get output(): string {
    return this.text;
  }

  async waitForOutput(pattern: RegExp): Promise<RegExpExecArray> {
    return waitFor(`output that matches ${pattern}`, () => {
      const match = pattern.exec(this.text);
      if (!match && this.ended) throw new Error(`ended without printing ${pattern}:\n${this.text}`);
      return match;
    });
  }

  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    this.signal(signal);
    return this.exited;
  }

  /** Kills the program and its children and blocks until it is dead, as an exit handler must. */
  destroy(): void {
    const { pid, exitCode, signalCode } = this.child;
    // Once reaped, the ID may belong to somebody else.
    if (pid === undefined || exitCode !== null || signalCode !== null) return;
    process.kill(-pid, 'SIGKILL');
    const deadline = performance.now() + DEATH_TIMEOUT_MS;
    while (!isZombie(pid) && performance.now() < deadline) usleep(1000);
  }
}

function isZombie(pid: number): boolean {
  return /^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));
}
