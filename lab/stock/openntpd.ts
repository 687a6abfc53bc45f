import { mkdirSync, writeFileSync } from 'node:fs';
import type { Namespace } from '../namespace.js';
import { StockDaemon, type StockMeasurement } from './stock-daemon.js';

const RESPONSE = /reply from (\S+): offset (\S+) delay (\S+),/g;
/** It changes to the user `ntpd`, whose home becomes its root. Only its package makes that user. */
const PASSWD = 'ntpd:x:65534:65534::/var/lib/openntpd/empty:/bin/false\n';

/** OpenNTPD. It asks at once, and then every five seconds or more. */
export class Openntpd extends StockDaemon {
  static async client(ns: Namespace, address: string): Promise<Openntpd> {
    const daemon = new Openntpd(ns, 'openntpd');
    for (const folder of ['db', 'empty', 'run']) {
      mkdirSync(daemon.file(`lib/openntpd/${folder}`), { recursive: true, mode: 0o755 });
    }
    writeFileSync(daemon.file('passwd'), PASSWD);
    const mounts = await daemon.withBindMounts({
      '/etc/passwd': daemon.file('passwd'),
      '/var/lib': daemon.file('lib'),
    });
    daemon.launchThrough(mounts, ['-d', '-v', '-f', daemon.writeConfig([`server ${address}`])]);
    await daemon.process.waitForOutput(/ntp engine ready/);
    return daemon;
  }

  /** Every response so far that it has accepted, to the microsecond. */
  measurements(): StockMeasurement[] {
    return this.matchOutput(RESPONSE);
  }
}
