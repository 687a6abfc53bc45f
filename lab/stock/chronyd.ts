import { existsSync } from 'node:fs';
import { runCommand } from '../command.js';
import type { Namespace } from '../namespace.js';
import { stockCommand } from './packages.js';
import { StockDaemon, type StockMeasurement } from './stock-daemon.js';

const COMMAND_SOCKET = 'chronyd.sock';
/** Enough to reach the configured polling interval, and interleaved mode. */
const SETTLING_EXCHANGES = 4;
/** A request may be on its way, and an interleaved response completes the exchange before it. */
const EXCHANGES_UNDER_WAY = 2;

/** Columns of `log rawmeasurements`, from chrony.conf(5). */
const MEASUREMENT = { address: 2, stratum: 4, tests: 5, offset: 11, delay: 12, mode: 17 };
/** Columns of `chronyc -c sources`. */
const SOURCE = { state: 1, name: 2, stratum: 3 };
/** Columns of `chronyc -c tracking`. */
const TRACKING = { correction: 4 };

export interface ChronySourceOptions {
  /** A `peer` is polled in symmetric active mode. */
  readonly kind?: 'server' | 'peer';
  /** Seconds between requests, as a power of 2. Below 0, chronyd needs a round trip under 10 ms. */
  readonly pollLog2?: number;
  /** More of the directive's options, such as `xleave` or `noselect`. */
  readonly options?: readonly string[];
  /** More lines for the configuration. */
  readonly config?: readonly string[];
}

export interface ChronyMeasurement extends StockMeasurement {
  /** To the second, in the time of `Date.now()`. */
  readonly atMs: number;
  readonly stratum: number;
  readonly interleaved: boolean;
  /** Tests 1 to 3, 5 to 7 and A to D, with 1 for a pass: `111 111 1111`. */
  readonly tests: string;
  /** False if a MAC or an NTS authenticator was expected, and was wrong or missing (test 5). */
  readonly authentic: boolean;
  /** Whether it answers the last request, is authentic, and comes from a synchronised server. */
  readonly valid: boolean;
}

export interface ChronySource {
  /** Its address, or a reference clock's ID. */
  readonly name: string;
  readonly stratum: number;
  readonly selected: boolean;
}

/** chronyd, which follows its sources with a clock of its own and leaves the system's alone. */
export class Chronyd extends StockDaemon {
  /** Starts with these lines, and the paths that keep it inside the lab. */
  static async start(ns: Namespace, config: readonly string[]): Promise<Chronyd> {
    const daemon = new Chronyd(ns, 'chronyd');
    const path = daemon.writeConfig([
      `pidfile ${daemon.file('pid')}`,
      `driftfile ${daemon.file('drift')}`,
      `bindcmdaddress ${daemon.file(COMMAND_SOCKET)}`,
      'cmdport 0',
      `logdir ${daemon.file('.')}`,
      'log rawmeasurements',
      ...config,
    ]);
    // Only an installed package has made chrony's own user.
    daemon.launch('-x', '-d', '-u', 'root', '-f', path);
    await daemon.waitFor('its command socket', () => existsSync(daemon.file(COMMAND_SOCKET)));
    // The answer comes from the main loop, so every other socket is open by then.
    daemon.chronyc('tracking');
    return daemon;
  }

  /** Serves the system clock to anyone, at stratum 1. */
  static async server(ns: Namespace, config: readonly string[] = []): Promise<Chronyd> {
    return Chronyd.start(ns, ['local stratum 1', 'allow', ...config]);
  }

  static async client(
    ns: Namespace,
    address: string,
    { kind = 'server', pollLog2 = -4, options = [], config = [] }: ChronySourceOptions = {},
  ): Promise<Chronyd> {
    const source = [kind, address, 'minpoll', pollLog2, 'maxpoll', pollLog2, ...options];
    return Chronyd.start(ns, [source.join(' '), ...config]);
  }

  /**
   * A client that only measures, so that its offsets stay those of the system clock. Start it on an
   * idle path: it keeps its pace for as long as it remembers one round trip under 10 ms.
   */
  static async observer(
    ns: Namespace,
    address: string,
    { options = [], ...source }: ChronySourceOptions = {},
  ): Promise<Chronyd> {
    const daemon = await Chronyd.client(ns, address, {
      ...source,
      options: ['noselect', ...options],
    });
    await daemon.waitFor('responses', () => daemon.measurements().length >= SETTLING_EXCHANGES);
    return daemon;
  }

  /** Runs a command of chronyc and returns its rows. */
  chronyc(...command: string[]): string[][] {
    const [program, ...args] = stockCommand('chronyc');
    args.push('-c', '-n', '-h', this.file(COMMAND_SOCKET), ...command);
    return (runCommand(program, args).match(/.+/g) ?? []).map((row) => row.split(','));
  }

  sources(): ChronySource[] {
    return this.chronyc('sources').map((row) => ({
      name: row[SOURCE.name] ?? '',
      stratum: Number(row[SOURCE.stratum]),
      selected: row[SOURCE.state] === '*',
    }));
  }

  async selectedSource(): Promise<ChronySource> {
    return this.waitFor('a selected source', () => this.sources().find(({ selected }) => selected));
  }

  /** Whether it has ever selected a source. */
  hasSynchronised(): boolean {
    return this.process.output.includes('Selected source');
  }

  /** How far chronyd would move the system clock forward, if it were allowed to. */
  correctionNs(): number {
    return nsFromSeconds(this.chronyc('tracking')[0]?.[TRACKING.correction]);
  }

  /**
   * Every response so far, also those that failed a test, to four significant digits. Offsets are
   * from chronyd's own clock, which equals the system's only while every source is `noselect`.
   */
  measurements(): ChronyMeasurement[] {
    return this.readLog('measurements.log').map((row) => ({
      atMs: Date.parse(`${row[0]}T${row[1]}Z`),
      address: row[MEASUREMENT.address] ?? '',
      offsetNs: nsFromSeconds(row[MEASUREMENT.offset]),
      delayNs: nsFromSeconds(row[MEASUREMENT.delay]),
      stratum: Number(row[MEASUREMENT.stratum]),
      interleaved: row[MEASUREMENT.mode]?.endsWith('I') ?? false,
      tests: row.slice(MEASUREMENT.tests, MEASUREMENT.tests + 3).join(' '),
      authentic: row[MEASUREMENT.tests + 1]?.startsWith('1') ?? false,
      valid: row[MEASUREMENT.tests] === '111' && row[MEASUREMENT.tests + 1] === '111',
    }));
  }

  /** Waits for the next `count` exchanges. */
  async nextMeasurements(count: number): Promise<ChronyMeasurement[]> {
    const start = this.measurements().length + EXCHANGES_UNDER_WAY;
    const recorded = (): ChronyMeasurement[] => this.measurements().slice(start);
    // A step at a time, so that a client that has slowed to a poll a second has time enough.
    for (let seen = 0; seen < count; seen = recorded().length) {
      await this.waitFor('another response', () => recorded().length > seen);
    }
    return recorded().slice(0, count);
  }
}

function nsFromSeconds(text: string | undefined): number {
  return Math.round(Number(text) * 1e9);
}
