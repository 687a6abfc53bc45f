import { BLANK_PACKET, decodePacket, encodePacket, Mode, NTP_PORT } from '../../host/ntp/packet.js';
import { Endpoint } from '../../host/udp/endpoint.js';
import type { Namespace } from '../namespace.js';
import { StockDaemon, type StockMeasurement } from './stock-daemon.js';

/** Columns of the `rawstats` file, from ntp.conf(5). The four timestamps stand in a row. */
const RAWSTATS = { address: 2, timestamps: 4 };

/** NTPsec's ntpd, with its clock discipline switched off. */
export class Ntpsec extends StockDaemon {
  /** Starts with these lines, and the paths that keep it inside the lab. */
  static async start(ns: Namespace, config: readonly string[]): Promise<Ntpsec> {
    const daemon = new Ntpsec(ns, 'ntpd');
    const path = daemon.writeConfig([
      'disable kernel',
      'disable ntp',
      `driftfile ${daemon.file('drift')}`,
      `statsdir ${daemon.file('/')}`,
      'filegen rawstats file rawstats type none enable',
      ...config,
    ]);
    daemon.launch('--nofork', '--configfile', path, '--pidfile', daemon.file('pid'));
    await daemon.process.waitForOutput(/Listening on routing socket/);
    return daemon;
  }

  /** Serves the system clock to anyone at any rate, at stratum 1. */
  static async server(ns: Namespace): Promise<Ntpsec> {
    const daemon = await Ntpsec.start(ns, [
      'tos orphan 1 orphanwait 0',
      'unrestrict default limited',
    ]);
    await daemon.awaitSynchronised();
    return daemon;
  }

  /** Polls each address every two seconds, which is the fastest that ntpd goes. */
  static async client(ns: Namespace, addresses: string | readonly string[]): Promise<Ntpsec> {
    const servers = [addresses].flat().map((address) => `server ${address} minpoll 0 maxpoll 0`);
    return Ntpsec.start(ns, servers);
  }

  /** Every response so far. */
  measurements(): StockMeasurement[] {
    return this.readLog('rawstats').map((row) => {
      const [t1 = 0n, t2 = 0n, t3 = 0n, t4 = 0n] = row
        .slice(RAWSTATS.timestamps, RAWSTATS.timestamps + 4)
        // Seconds with nine decimals.
        .map((seconds) => BigInt(seconds.replace('.', '')));
      return {
        address: row[RAWSTATS.address] ?? '',
        offsetNs: Number(t2 - t1 + (t3 - t4)) / 2,
        delayNs: Number(t4 - t1 - (t3 - t2)),
      };
    });
  }

  /** ntpd becomes its own reference on a timer, and logs nothing when it does. */
  private async awaitSynchronised(): Promise<void> {
    const address = '127.0.0.1';
    const request = encodePacket({ ...BLANK_PACKET, mode: Mode.client, transmitTimestamp: 1n });
    const endpoint = this.ns.enter(() => new Endpoint({ address }));
    let stratum: number | undefined;
    endpoint.listen(({ data }) => (stratum = decodePacket(data)?.stratum));
    try {
      await this.waitFor('stratum 1', () => {
        endpoint.send(request, { address, port: NTP_PORT });
        return stratum === 1;
      });
    } finally {
      endpoint.close();
    }
  }
}
