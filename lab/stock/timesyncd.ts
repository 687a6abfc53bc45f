import { mkdirSync, writeFileSync } from 'node:fs';
import { runCommand } from '../command.js';
import type { Namespace } from '../namespace.js';
import { StockDaemon, type StockMeasurement } from './stock-daemon.js';

/** As root it would insist on CAP_SYS_TIME. As nobody it measures, and fails to adjust. */
const AS_NOBODY = ['setpriv', '--reuid', '65534', '--regid', '65534', '--clear-groups'];
const VERBOSE = ['env', 'SYSTEMD_LOG_LEVEL=debug', 'SYSTEMD_LOG_TARGET=console'];
const RESPONSE = /offset +: (\S+) sec\s+delay +: (\S+) sec/g;

/** systemd-timesyncd, an SNTP client. It asks at once, and then not for half a minute. */
export class Timesyncd extends StockDaemon {
  private address = '';

  static async client(ns: Namespace, address: string): Promise<Timesyncd> {
    const daemon = new Timesyncd(ns, 'timesyncd');
    daemon.address = address;
    const dropIns = daemon.file('run/systemd/timesyncd.conf.d');
    mkdirSync(dropIns, { recursive: true });
    // An empty value discards the servers of all files before this one.
    writeFileSync(`${dropIns}/zz-lab.conf`, `[Time]\nNTP=\nNTP=${address}\nFallbackNTP=\n`);
    runCommand('chmod', ['-R', 'a+rX', daemon.file('run')]);
    // A /run of its own holds its settings, and hides the system's D-Bus.
    const mounts = await daemon.withBindMounts({ '/run': daemon.file('run') });
    daemon.launchThrough([...mounts, ...AS_NOBODY, ...VERBOSE]);
    await daemon.process.waitForOutput(/running as pid/);
    return daemon;
  }

  /** Every response so far, to the millisecond. */
  measurements(): StockMeasurement[] {
    return [...this.process.output.matchAll(RESPONSE)].map(([, offset, delay]) => ({
      address: this.address,
      offsetNs: Number(offset) * 1e9,
      delayNs: Number(delay) * 1e9,
    }));
  }
}
