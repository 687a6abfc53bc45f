import type { Device } from '../network/link.js';
import { StockDaemon, type StockMeasurement } from './stock-daemon.js';

const OFFSET_LINE = /master offset +(-?\d+) s\d freq +\S+ path delay +(-?\d+)\n/g;
/** Sixteen Sync and Delay_Req messages a second. */
const INTERVAL_LOG2 = -4;

export type PtpTransport = 'UDPv4' | 'UDPv6' | 'L2';

export interface Ptp4lOptions {
  readonly transport?: PtpTransport;
  /** Daemons in different domains ignore each other's multicast. */
  readonly domain?: number;
  /** The server's address. Given to both ends, it makes them negotiate unicast. */
  readonly unicast?: string;
}

export type PtpMeasurement = Omit<StockMeasurement, 'address'>;

/** linuxptp's ordinary clock with software timestamps, which only measures. */
export class Ptp4l extends StockDaemon {
  /** Starts on one device with these lines, which begin in the `[global]` section. */
  static async start(
    { ns, name }: Device,
    config: readonly string[],
    { transport = 'UDPv4', domain = 0 }: Ptp4lOptions = {},
  ): Promise<Ptp4l> {
    const daemon = new Ptp4l(ns, 'ptp4l');
    const path = daemon.writeConfig([
      '[global]',
      `uds_address ${daemon.file('ptp4l.sock')}`,
      `network_transport ${transport}`,
      `domainNumber ${domain}`,
      `logSyncInterval ${INTERVAL_LOG2}`,
      `logMinDelayReqInterval ${INTERVAL_LOG2}`,
      'logAnnounceInterval -2',
      // Prints single offsets instead of their statistics, and as often as it can: once a second.
      `summary_interval ${INTERVAL_LOG2}`,
      'freq_est_interval 0',
      // With the default of 1 ms, a busy CPU is a fault.
      'tx_timestamp_timeout 1000',
      ...config,
    ]);
    daemon.launch('-S', '--free_running', '1', '-m', '-q', '-i', name, '-f', path);
    await daemon.process.waitForOutput(/port 1\b.*INITIALIZING to/);
    return daemon;
  }

  /** Serves the system clock. */
  static async server(device: Device, options: Ptp4lOptions = {}): Promise<Ptp4l> {
    const unicast = ['unicast_listen 1', 'inhibit_multicast_service 1'];
    return Ptp4l.start(device, ['masterOnly 1', ...(options.unicast ? unicast : [])], options);
  }

  static async client(device: Device, options: Ptp4lOptions = {}): Promise<Ptp4l> {
    const unicast = [
      '[unicast_master_table]',
      'table_id 1',
      'logQueryInterval -2',
      `${options.transport ?? 'UDPv4'} ${options.unicast}`,
      `[${device.name}]`,
      'unicast_master_table 1',
    ];
    const config = ['slaveOnly 1', 'announceReceiptTimeout 20'];
    return Ptp4l.start(device, [...config, ...(options.unicast ? unicast : [])], options);
  }

  /** Every offset logged so far, with the round trip. ptp4l's own sign is the opposite. */
  measurements(): PtpMeasurement[] {
    return [...this.process.output.matchAll(OFFSET_LINE)].map(([, offset, pathDelay]) => ({
      offsetNs: -Number(offset),
      delayNs: 2 * Number(pathDelay),
    }));
  }

  /** Waits for `count` more measurements, which take a second each. */
  async nextMeasurements(count: number): Promise<PtpMeasurement[]> {
    const start = this.measurements().length;
    await this.waitFor('offsets', () => this.measurements().length >= start + count);
    return this.measurements().slice(start, start + count);
  }
}
