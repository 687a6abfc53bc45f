import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { systemCall } from '../ffi/libc.js';
import { runCommand } from './command.js';
import type { LabProcess } from './process.js';
import type { Resources } from './resources.js';

const CLONE_NEWNET = 0x40000000;
const setns = systemCall<[number, number]>('int setns(int, int)');

/** A network namespace. `Lab.namespace` makes one. */
export class Namespace {
  readonly path: string;

  constructor(
    readonly lab: Resources,
    readonly name: string,
  ) {
    this.path = `/run/netns/${name}`;
  }

  /** Runs a program here to its end and returns its output; throws if it fails. */
  run(program: string, ...args: string[]): string {
    return this.feed('', program, ...args);
  }

  /** As `run`, with text for standard input. */
  feed(input: string, program: string, ...args: string[]): string {
    // nsenter, because `ip netns exec` mounts a new /sys and so hides a bpffs below it.
    return runCommand('nsenter', [`--net=${this.path}`, program, ...args], input);
  }

  /** Runs lines of `ip` commands, such as `link set lo up`, in one process. */
  ip(...commands: string[]): string {
    return this.feed(`${commands.join('\n')}\n`, 'ip', '-batch', '-');
  }

  /** Runs lines of `tc` commands in one process. */
  tc(...commands: string[]): string {
    return this.feed(`${commands.join('\n')}\n`, 'tc', '-batch', '-');
  }

  /** Starts a program here in the background. The lab ends it on closing. */
  spawn(program: string, ...args: string[]): LabProcess {
    return this.lab.spawn('nsenter', `--net=${this.path}`, program, ...args);
  }

  /** Calls a synchronous function with this thread in the namespace. Sockets it opens stay here. */
  enter<T>(action: () => T): T {
    const leave = this.join();
    try {
      return action();
    } finally {
      leave();
    }
  }

  /**
   * Moves this thread, and so the programs it starts, here until the lab closes. Node's thread
   * pool stays behind: read /proc/sys/net and /proc/thread-self/net with synchronous calls.
   */
  stay(): void {
    this.lab.defer(this.join());
  }

  /** Sets keys below /proc/sys/net, such as `ipv4/ip_forward`. */
  sysctl(settings: Readonly<Record<string, string | number>>): void {
    this.enter(() => {
      for (const [key, value] of Object.entries(settings)) {
        writeFileSync(`/proc/sys/net/${key}`, String(value));
      }
    });
  }

  /** Reads a file of this namespace's /proc/net, such as `snmp`. */
  readProcNet(file: string): string {
    return this.enter(() => readFileSync(`/proc/thread-self/net/${file}`, 'utf8'));
  }

  private join(): () => void {
    const home = openSync('/proc/thread-self/ns/net', 'r');
    try {
      switchTo(openSync(this.path, 'r'));
    } catch (error) {
      closeSync(home);
      throw error;
    }
    return () => switchTo(home);
  }
}

function switchTo(namespaceFd: number): void {
  try {
    setns(namespaceFd, CLONE_NEWNET);
  } finally {
    closeSync(namespaceFd);
  }
}
