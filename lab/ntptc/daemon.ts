import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { builtFile } from '../built.js';
import { httpRequest, type HttpResponse } from './http.js';
import type { Namespace } from '../namespace.js';
import type { LabProcess } from '../process.js';
import { PATIENCE_MS, waitFor } from '../wait.js';

/** The built `ntptc` command, to be run by Node. */
export const NTPTC = builtFile('cli/main.js');

/** A configuration document, in which `version` may be left out, or the text of the file. */
export type DaemonConfig = Readonly<Record<string, unknown>> | string;

export interface DaemonOptions {
  /** More arguments for `ntptc run`. */
  readonly args?: readonly string[];
  readonly port?: number;
  /** The `ntptc` command of another build. */
  readonly ntptc?: string;
  /** False to wait only until the API answers, for a port that is not expected to attach. */
  readonly healthy?: boolean;
  /** How long a start may take. Hundreds of ports need more than the usual patience. */
  readonly startTimeoutMs?: number;
}

/** The real `ntptc run` in a namespace, with a configuration, token and pins of its own. */
export class Daemon {
  readonly configFile: string;
  readonly tokenFile: string;
  readonly pinDir: string;
  readonly port: number;
  /** The command that `start` and `detach` run. Changing it before a restart is an upgrade. */
  ntptc: string;
  private child: LabProcess | undefined;

  /** Writes the configuration but starts nothing. */
  constructor(
    readonly ns: Namespace,
    config: DaemonConfig,
    private readonly options: DaemonOptions = {},
  ) {
    const name = `daemon-${ns.lab.nextSerial()}`;
    const folder = join(ns.lab.dir, name);
    mkdirSync(folder);
    this.configFile = join(folder, 'ntptc.yaml');
    this.tokenFile = join(folder, 'token');
    this.pinDir = join(ns.lab.bpffs, name);
    this.port = options.port ?? 9123;
    this.ntptc = options.ntptc ?? NTPTC;
    this.writeConfig(config);
  }

  /** Starts a daemon and waits until all its ports are attached. */
  static async start(
    ns: Namespace,
    config: DaemonConfig,
    options?: DaemonOptions,
  ): Promise<Daemon> {
    const daemon = new Daemon(ns, config, options);
    await daemon.start();
    return daemon;
  }

  /** The latest process, running or not. */
  get process(): LabProcess {
    if (!this.child) throw new Error('the daemon has not been started');
    return this.child;
  }

  get log(): string {
    return this.process.output;
  }

  get token(): string {
    return readFileSync(this.tokenFile, 'utf8').trim();
  }

  writeConfig(config: DaemonConfig): void {
    const text = typeof config === 'string' ? config : stringify({ version: 1, ...config });
    writeFileSync(this.configFile, text);
  }

  async start(): Promise<void> {
    const child = this.ns.spawn(
      process.execPath,
      this.ntptc,
      ...['run', '--config', this.configFile, '--listen', `127.0.0.1:${this.port}`],
      ...['--pin-dir', this.pinDir, '--token-file', this.tokenFile, ...(this.options.args ?? [])],
    );
    this.child = child;
    let health: HttpResponse | undefined;
    try {
      await waitFor(
        '/healthz',
        async () => {
          if (!child.running) throw new Error('it exited');
          health = await this.get('/healthz').catch(() => undefined);
          return health && (health.status === 200 || this.options.healthy === false);
        },
        this.options.startTimeoutMs ?? PATIENCE_MS,
      );
    } catch (cause) {
      const reason = health?.text ?? (cause as Error).message;
      throw new Error(`ntptc did not start: ${reason}\n${child.output}`, { cause });
    }
  }

  /** Ends the daemon in good order and gives its exit status. */
  async stop(): Promise<number | null> {
    return this.process.stop();
  }

  async kill(): Promise<void> {
    await this.process.stop('SIGKILL');
  }

  async restart(): Promise<void> {
    await this.stop();
    await this.start();
  }

  /** Runs `ntptc detach` on this daemon's pins. */
  detach(): string {
    return this.ns.run(process.execPath, this.ntptc, 'detach', '--pin-dir', this.pinDir);
  }

  async get(path: string): Promise<HttpResponse> {
    return httpRequest(this.ns, this.port, { method: 'GET', path });
  }

  /** Makes a request that carries the token. */
  async request(method: string, path: string, body?: unknown): Promise<HttpResponse> {
    const headers = { authorization: `Bearer ${this.token}` };
    return httpRequest(this.ns, this.port, { method, path, body, headers });
  }

  /** Sums the samples of a metric that have the given labels. */
  async metric(name: string, labels: Readonly<Record<string, string>> = {}): Promise<number> {
    const wanted = Object.entries(labels).map(([key, value]) => `${key}=${JSON.stringify(value)}`);
    return (await this.get('/metrics')).text
      .split('\n')
      .filter((line) => line.startsWith(`${name}{`) || line.startsWith(`${name} `))
      .filter((line) => wanted.every((label) => line.includes(label)))
      .reduce((sum, line) => sum + Number(line.slice(line.lastIndexOf(' '))), 0);
  }

  /** How many packets have left by a port with the given result. */
  async packets(port: string, result = 'corrected'): Promise<number> {
    return this.metric('ntptc_packets_total', { port, result });
  }
}
