import type { Namespace } from '../namespace.js';
import { StockDaemon, type StockMeasurement } from './stock-daemon.js';

const RESPONSE = /reply from (\S+): offset:(\S+) delay:(\S+) /g;

/** busybox's ntpd, which only watches. It asks every second or two at first, then seldom. */
export class BusyboxNtpd extends StockDaemon {
  static async client(ns: Namespace, address: string): Promise<BusyboxNtpd> {
    const daemon = new BusyboxNtpd(ns, 'busybox');
    daemon.launch('ntpd', '-n', '-w', '-d', '-p', address);
    await daemon.process.waitForOutput(/sending query/);
    return daemon;
  }

  /** Every response so far, to the microsecond. */
  measurements(): StockMeasurement[] {
    return this.matchOutput(RESPONSE);
  }
}
