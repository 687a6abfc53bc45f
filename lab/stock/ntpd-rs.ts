import { existsSync } from 'node:fs';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { builtFile } from '../built.js';
import { runCommand } from '../command.js';
import type { Namespace } from '../namespace.js';
import type { Resources } from '../resources.js';
import { StockDaemon } from './stock-daemon.js';

const OBSERVATION_SOCKET = 'observe.sock';
/** The socket sends the length of its JSON first. */
const LENGTH_BYTES = 8;
/** It logs this for each of the first eight responses, which it averages. */
const FIRST_RESPONSES = /Initial source update/g;

interface ObservedState {
  readonly sources: readonly { offset: number; nts_cookies: number | null }[];
}

/** ntpd-rs, which believes that it controls the clock. */
export class NtpdRs extends StockDaemon {
  /** Starts with these lines of TOML, and the paths that keep it inside the lab. */
  static async start(ns: Namespace, config: readonly string[]): Promise<NtpdRs> {
    const daemon = new NtpdRs(ns, 'ntp-daemon');
    const path = daemon.writeConfig([
      '[observability]',
      'log-level = "debug"',
      `observation-path = "${daemon.file(OBSERVATION_SOCKET)}"`,
      ...config,
    ]);
    daemon.launchThrough(['env', `LD_PRELOAD=${readOnlyClock(ns.lab)}`], ['--config', path]);
    await daemon.waitFor('its socket', () => existsSync(daemon.file(OBSERVATION_SOCKET)));
    return daemon;
  }

  /** Polls once a second. It wants three sources to agree, so with one it never tries to steer. */
  static async ntsClient(ns: Namespace, address: string, certificate: string): Promise<NtpdRs> {
    return NtpdRs.start(ns, [
      '[source-defaults]',
      'poll-interval-limits = { min = 0, max = 0 }',
      'initial-poll-interval = 0',
      '[[source]]',
      'mode = "nts"',
      `address = "${address}"`,
      `certificate-authority = "${certificate}"`,
    ]);
  }

  /** Its estimate after at least `responses` of them, up to eight. It reports no single samples. */
  async estimate(responses: number): Promise<{ offsetNs: number; ntsCookies: number }> {
    const seen = (): number => this.process.output.match(FIRST_RESPONSES)?.length ?? 0;
    await this.waitFor(`${responses} responses`, () => seen() >= responses);
    const reply = await buffer(createConnection(this.file(OBSERVATION_SOCKET)));
    const [source] = (JSON.parse(reply.subarray(LENGTH_BYTES).toString()) as ObservedState).sources;
    if (!source) throw new Error(`ntpd-rs has no source:\n${this.process.output}`);
    return { offsetNs: source.offset * 1e9, ntsCookies: source.nts_cookies ?? 0 };
  }
}

/** Compiles the library once for each lab, and returns its path. */
function readOnlyClock(lab: Resources): string {
  const library = join(lab.dir, 'read-only-clock.so');
  const source = builtFile('../lab/stock/read-only-clock.c');
  if (!existsSync(library)) runCommand('clang', ['-shared', '-fPIC', '-o', library, source]);
  return library;
}
