import { existsSync, mkdirSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import type { Datapath, ProgramName } from '../../bpf/datapath.js';
import { pin } from '../../bpf/descriptors.js';
import { programIdOf } from '../../bpf/links.js';
import type { TracepointName } from '../../bpf/tracepoints.js';
import { recordSettings } from '../parts/applied-settings.js';
import type { Placement } from '../parts/layout.js';
import type { Owner } from '../parts/owner.js';
import type { MapContents, PortEntry } from '../plan/datapath-ports.js';
import type { Desired } from '../plan/desired.js';
import type { Loaded } from '../plan/goal.js';
import { type Device, framingOf, isUpNow } from '../sys/devices.js';
import { readFilters } from '../sys/filters.js';

function programFor(placement: Placement, device?: Device): ProgramName {
  if (placement === 'xdp') return 'xdp_ingress';
  if (placement !== 'ingress' && placement !== 'egress') return `tc_${placement}`;
  return device && framingOf(device) === 'ip' ? `tc_${placement}_l3` : `tc_${placement}`;
}

/** Asks the kernel afresh whether a relay can return packets. */
const isRelayReady = (ifindex: number): boolean =>
  isUpNow(ifindex) && readFilters(ifindex, 'egress').some(({ program }) => program);

/** This daemon's programs and maps, and the record of what it has done with them. */
export class OwnDatapath {
  lacksHtb = false;
  private written: MapContents | undefined;
  private recorded: MapContents['configured'] | undefined;
  private readonly tracepoints = new Map<TracepointName, 'attached' | 'refused'>();
  /** The descriptors of the programs that the last plan named, by their IDs. */
  private readonly fds = new Map<number, number>();

  constructor(
    private readonly owner: Owner,
    private readonly datapath: Datapath,
    /** Gets the failure of a step that corrections do not depend on. */
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** Loads the optional programs that these settings need, and attaches none. */
  load(desired: Desired | undefined): Loaded {
    const { datapath, written, tracepoints, lacksHtb } = this;
    datapath.vlanAware.keep(
      [...(desired?.ports ?? [])]
        .filter(([, { settings }]) => settings.mode === 'xdp-forward')
        .map(([ifindex]) => ifindex)
        .filter((ifindex) => desired?.observed.facts.xdp.get(ifindex)?.showsVlanTag),
    );
    const tracks = !!desired?.txTracked.size && datapath.canTrackTx();
    const ids = new Map<number, number>();
    this.fds.clear();
    return {
      programId: (placement, device) => {
        const own = placement === 'xdp' && datapath.vlanAware.programFor(device?.ifindex ?? 0);
        const fd = own || datapath.program(programFor(placement, device));
        const id = ids.get(fd) ?? programIdOf(fd);
        ids.set(fd, id);
        this.fds.set(id, fd);
        return id;
      },
      // The kernel may load the program and then refuse to attach it, so this can turn false.
      get canTrackTx() {
        return tracks && datapath.canTrackTx();
      },
      checksVlan: (ifindex) => datapath.vlanAware.programFor(ifindex) !== undefined,
      hasStoppedTarget: datapath.targets.hasStopped(),
      ...{ written, tracepoints, lacksHtb },
    };
  }

  /**
   * A failed upgrade puts the old programs back. Opening one by its ID takes CAP_SYS_ADMIN, which
   * the daemon need not have, so each is pinned before it is attached.
   */
  readonly pinProgram = (programId: number): string => {
    const [path, fd] = [this.owner.programPath(programId), this.fds.get(programId)];
    if (fd === undefined || existsSync(path)) return path;
    mkdirSync(this.owner.programsDir, { recursive: true });
    pin(fd, path);
    return path;
  };

  switchTracepoint(name: TracepointName, on: boolean): void {
    try {
      this.datapath.switchTracepoint(name, on);
      if (on) this.tracepoints.set(name, 'attached');
      else this.tracepoints.delete(name);
    } catch (error) {
      this.tracepoints.set(name, 'refused');
      this.onFailure(error);
    }
  }

  write(contents: MapContents): void {
    const { datapath } = this;
    const { configured, settings, ports, devices } = contents;
    const named = ports.flatMap(({ queue, ingressQueue, hold }) => [
      queue?.macvlanIfindex,
      ingressQueue?.macvlanIfindex,
      queue?.ifbIfindex,
      hold?.ifindex,
      hold?.sleepIfindex,
    ]);
    const targets = [...new Set(named)].filter((ifindex) => ifindex !== undefined);
    const relays = ports.flatMap(({ queue, ingressQueue }) =>
      [queue, ingressQueue].flatMap((it) => it?.relayIfindex ?? []),
    );
    this.written = undefined;
    datapath.devices.replace(devices);
    // A device is entered before a port names it, so that `dev_down` can tell when it stops.
    datapath.targets.add(targets, isUpNow);
    datapath.targets.add(relays, isRelayReady, true);
    datapath.configure(settings, ports);
    datapath.targets.retain([...targets, ...relays]);
    this.written = contents;
    if (configured !== this.recorded) recordSettings(this.owner, configured);
    this.recorded = configured;
  }

  /** Changes the ports of the last write, without the delay of reading the kernel's state. */
  patch(change: (port: PortEntry) => Partial<PortEntry>): void {
    const { written } = this;
    const ports = written?.ports.map((it) => ({ ...it, ...change(it) })) ?? [];
    if (written && !isDeepStrictEqual(ports, written.ports)) this.write({ ...written, ports });
  }
}
