import { isDeepStrictEqual } from 'node:util';
import type { Datapath, DatapathPort } from '../../bpf/datapath.js';
import type { Settings } from '../../settings.js';
import { isRelayReady } from '../parts/queue.js';
import { isUpNow } from '../sys/devices.js';

/** Writes the ports into the data path's maps, and skips a write that would change nothing. */
export class PortWriter {
  /** Undefined after a write that failed, since the maps may then hold part of it. */
  private written: { settings: Settings; ports: readonly DatapathPort[] } | undefined;

  constructor(
    private readonly datapath: Datapath,
    /** Called before any port is marked `txTrack`. */
    private readonly beforeTxTrack: () => void,
  ) {}

  write(settings: Settings, ports: readonly DatapathPort[]): void {
    // A device is entered before a port names it, so that `dev_down` can tell when it stops.
    const named = ports.flatMap(({ queue, hold }) => [
      queue?.macvlanIfindex,
      queue?.ifbIfindex,
      hold?.ifindex,
      hold?.sleepIfindex,
    ]);
    const targets = [...new Set(named)].filter((ifindex) => ifindex !== undefined);
    const relays = ports.flatMap(({ queue }) => queue?.relayIfindex ?? []);
    this.datapath.targets.add(targets, isUpNow);
    this.datapath.targets.add(relays, isRelayReady, true);
    if (isDeepStrictEqual({ settings, ports }, this.written)) return;
    this.written = undefined;
    if (ports.some(({ txTrack }) => txTrack)) this.beforeTxTrack();
    this.datapath.configure(settings, ports);
    this.datapath.targets.retain([...targets, ...relays]);
    this.written = { settings, ports };
  }

  /** Writes even if the ports are the same as last time. */
  rewrite(settings: Settings, ports: readonly DatapathPort[]): void {
    this.written = undefined;
    this.write(settings, ports);
  }

  /** Takes the hold device out of every port, which also releases the packets that it holds. */
  stopHolds(): void {
    const holding = this.written?.ports.filter(({ hold }) => hold) ?? [];
    this.patch(
      holding.map(({ ifindex }) => ifindex),
      { hold: undefined },
    );
  }

  /** Changes some ports of the last write, without the delay of reading the kernel's state. */
  patch(ifindexes: readonly number[], change: Partial<DatapathPort>): void {
    if (!this.written || ifindexes.length === 0) return;
    const ports = this.written.ports.map((port) =>
      ifindexes.includes(port.ifindex) ? { ...port, ...change } : port,
    );
    this.write(this.written.settings, ports);
  }
}
