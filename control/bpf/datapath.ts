import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { KernelStats } from '../clock.js';
import { packageRoot } from '../package-root.js';
import type { Settings } from '../settings.js';
import { Counters } from './counters.js';
import { DeviceTable } from './device-table.js';
import { ExcessMaps } from './excess-maps.js';
import { setNtpPorts, setPrefixes } from './list-maps.js';
import { words, type BpfMap } from './map.js';
import { BpfObject } from './object.js';
import { MapPins } from './map-pins.js';
import { PortTable } from './port-table.js';
import { portEncoder, type DatapathPort } from './port-entry.js';
import { TargetTable } from './target-table.js';
import { ReportRing } from './report-ring.js';
import { TX_TRACK, DEV_DOWN, Tracepoint, type TracepointName } from './tracepoints.js';
import { VlanAwarePrograms } from './vlan-aware.js';
import { SETTINGS_NOTE } from './pinned.js';

export type { DatapathPort };

export const OBJECT_PATH: string = join(packageRoot, 'dist/bpf/main.bpf.o');

/** The kernel keeps 15 characters of a program's name. */
const PROGRAMS = {
  tc_ingress: 'ntptc_in',
  tc_egress: 'ntptc_out',
  tc_ingress_l3: 'ntptc_in_l3',
  tc_egress_l3: 'ntptc_out_l3',
  tc_relay: 'ntptc_relay',
  tc_bypass: 'ntptc_bypass',
  tc_hold: 'ntptc_hold',
  xdp_ingress: 'ntptc_xdp_in',
  xdp_egress: 'ntptc_xdp_out',
} as const;

export type ProgramName = keyof typeof PROGRAMS;

/**
 * Each load pairs its XDP ingress program with its own egress program, through this map. Old and
 * new programs share all others across a restart, so packets in a queue keep their metadata.
 */
const UNPINNED_MAP = 'xdp_ports';

const kernelLacksIpsec = (): boolean =>
  existsSync('/proc/sys/net/core') && !existsSync('/proc/sys/net/core/xfrm_acq_expires');

/** Opens the data path's object, and leaves out of it what this kernel would refuse. */
export function openObject(path = OBJECT_PATH): BpfObject {
  const object = BpfObject.open(path);
  if (kernelLacksIpsec()) object.clearConstants('.rodata.ipsec');
  return object;
}

/** The loaded programs and their maps. It attaches nothing. */
export class Datapath {
  readonly devices: DeviceTable;
  readonly targets: TargetTable;
  readonly excess: ExcessMaps;
  readonly reports: ReportRing;
  readonly vlanAware: VlanAwarePrograms;
  private readonly ports: PortTable;
  private readonly transmitters: BpfMap;
  private readonly counters: Counters;
  private readonly txTrack: Tracepoint | undefined;
  private readonly devDown: Tracepoint | undefined;
  private readonly encodePort: ReturnType<typeof portEncoder>;

  /** Takes over a loaded object. */
  constructor(
    private readonly object: BpfObject,
    private readonly pins?: MapPins,
  ) {
    this.ports = new PortTable(object);
    this.devices = new DeviceTable(object);
    this.targets = new TargetTable(object);
    this.excess = new ExcessMaps(object);
    this.reports = new ReportRing(object);
    this.vlanAware = new VlanAwarePrograms(object);
    this.transmitters = object.map('xdp_ports');
    this.counters = new Counters(object.map('stats'), object.btf, pins);
    this.txTrack = pins && new Tracepoint(TX_TRACK, object, pins.directory);
    // If an upgrade fails, either layout's programs may be left running, and need their own.
    this.devDown =
      pins && new Tracepoint(DEV_DOWN, object, pins.directory, pins.versionOf('targets'));
    this.encodePort = portEncoder(object.btf);
  }

  /**
   * Loads the programs. They share the maps in `pinDir`/maps whose layout is theirs, and get new
   * ones for the rest. Programs that are running keep their own until `commit`.
   */
  static open({ pinDir, objectPath }: { pinDir?: string; objectPath?: string } = {}): Datapath {
    const object = openObject(objectPath ?? (process.env.NTPTC_BPF_OBJECT || OBJECT_PATH));
    try {
      const pinned = object.mapNames().filter((name) => name !== UNPINNED_MAP);
      const pins =
        pinDir === undefined ? undefined : new MapPins(join(pinDir, 'maps'), object, pinned);
      return new Datapath(object.load(), pins);
    } catch (error) {
      object.close();
      throw error;
    }
  }

  program(name: ProgramName): number {
    return this.object.program(PROGRAMS[name]);
  }

  /** Makes the maps match. A change applies to the next packet. */
  configure(settings: Settings, ports: readonly DatapathPort[]): void {
    const transmitters = ports
      // A role does its work at TC egress, which a redirect would bypass.
      .filter((port) => port.xdpTransmits && settings.ports.get(port.name)?.role === 'transit')
      .map(keyOf);
    this.transmitters.retain(transmitters);
    this.counters.keep([...settings.ports.keys()]);
    setPrefixes(this.object, 'aware_servers', settings.awareServers);
    setPrefixes(this.object, 'exempt', settings.exempt);
    setNtpPorts(this.object, settings.ntpPorts);

    const besideHookless = ports.some(({ hookless }) => hookless);
    const entries = ports.map(
      (it) => [it.ifindex, this.encodePort(settings, it, besideHookless)] as const,
    );
    this.ports.replace(new Map(entries));
    const egressProgram = words(this.program('xdp_egress'));
    for (const key of transmitters) {
      if (!this.transmitters.get(key)) {
        this.transmitters.set(key, Buffer.concat([key, egressProgram]));
      }
    }
  }

  /** Releases the maps of other layouts. Call it once these programs have replaced the old ones. */
  commit(): void {
    const links = [this.txTrack, this.devDown].flatMap((it) => it?.linkPath ?? []);
    const note = join(this.pins?.directory ?? '', SETTINGS_NOTE);
    this.pins?.removeOthers([...this.counters.settle(), ...links, note]);
  }

  /** Whether the kernel takes the program at the driver. The first call loads it. */
  canTrackTx(): boolean {
    return !!this.txTrack?.load();
  }

  /** Attaches, replaces or detaches its program. Throws if the kernel will not have it. */
  switchTracepoint(name: TracepointName, on: boolean): void {
    (name === 'tx_track' ? this.txTrack : this.devDown)?.switch(on);
  }

  stats(portName: string): KernelStats {
    return this.counters.read(portName);
  }

  close(): void {
    this.txTrack?.close();
    this.devDown?.close();
    this.counters.close();
    this.vlanAware.keep([]);
    this.object.close();
  }
}

function keyOf(port: DatapathPort): Buffer {
  return words(port.ifindex);
}
