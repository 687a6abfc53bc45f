// Reads all that a plan depends on. Nothing here changes the kernel, and nothing here is judged.
import { existsSync } from 'node:fs';
import { kernelHasTcx, prefersTcx, readLink, tcxPrograms } from '../../bpf/links.js';
import { kernelHasBtf, TRACEPOINTS, type TracepointName } from '../../bpf/tracepoints.js';
import { DIRECTIONS, hookKey } from '../parts/layout.js';
import { entriesOf, type Owner, type PinnedLink, type QdiscMark } from '../parts/owner.js';
import { ingressQueueOf, relayNameFor } from '../parts/queue.js';
import { type Encryption, readCryptoOffloads } from '../sys/crypto-offload.js';
import { Devices, kindOf } from '../sys/devices.js';
import { type Filter, readFilters } from '../sys/filters.js';
import { type Flowtable, readFlowtables } from '../sys/flowtables.js';
import { routerIdentity } from '../sys/identity.js';
import { activeOffloads } from '../sys/offloads.js';
import { isOnBpffs } from '../sys/preflight.js';
import { type HtbRate, type Qdiscs, readHtbRates, readQdiscs } from '../sys/qdiscs.js';
import { routesByMark } from '../sys/routing-rules.js';
import { spreadsWithoutRps } from '../sys/rps.js';
import { hasHighResolutionTimers } from '../sys/timers.js';
import { xdpAbilities, type XdpAbility } from '../sys/xdp.js';
import { programsOfOtherInstances } from './instances.js';

/** What is in the pin directory. */
export interface Pins {
  readonly exist: boolean;
  /** `attachedTo` is the ifindex that the kernel has for the link, or 0 once it is detached. */
  readonly links: readonly (PinnedLink & { programId: number; attachedTo: number })[];
  /** The tcx links that led into the queues of version 0.2. */
  readonly oldLinks: readonly { port: number; path: string }[];
  readonly programIds: ReadonlySet<number>;
  readonly qdiscMarks: readonly QdiscMark[];
  readonly tracepoints: ReadonlySet<TracepointName>;
}

export interface Machine {
  readonly usesTcx: boolean;
  readonly hasBtf: boolean;
  readonly hasHighResolutionTimers: boolean;
  readonly routesByMark: boolean;
  /** Tells this router from any other. */
  readonly identity: string;
}

export interface Facts {
  readonly owner: Owner;
  readonly machine: Machine;
  readonly pins: Pins;
  readonly devices: Devices;
  readonly qdiscs: Qdiscs;
  /** By ifindex, for ntptc's own devices: the rate of each htb class. */
  readonly htbRates: ReadonlyMap<number, ReadonlyMap<string, HtbRate>>;
  /** By `hookKey`. */
  readonly filters: ReadonlyMap<string, readonly Filter[]>;
  /** By `hookKey`: the IDs of the tcx programs, in running order. */
  readonly tcx: ReadonlyMap<string, readonly number[]>;
  /** The IDs of the tcx programs that an ntptc with another pin directory has attached. */
  readonly otherInstances: ReadonlySet<number>;
  /** By ifindex, as is the next. */
  readonly xdp: ReadonlyMap<number, XdpAbility>;
  /** The features that are on, for cards that can forward in XDP. */
  readonly offloads: ReadonlyMap<number, readonly string[] | undefined>;
  readonly cryptoOffloads: ReadonlyMap<string, Encryption>;
  readonly flowtables: readonly Flowtable[];
  /** The ifindexes of the ports whose download shaper can hand a flow to several CPUs. */
  readonly unsteered: ReadonlySet<number>;
}

export async function readFacts(owner: Owner): Promise<Facts> {
  const [flowtables, devices] = [await readFlowtables(), await Devices.read()];
  const cryptoOffloads = await readCryptoOffloads(devices);
  const [qdiscs, pins, xdp] = [readQdiscs(), readPins(owner), xdpAbilities(devices)];
  const tcx = new Map(
    (kernelHasTcx() ? devices.all : []).flatMap(({ ifindex }) =>
      DIRECTIONS.map((side) => [hookKey(ifindex, side), tcxPrograms(ifindex, side)] as const),
    ),
  );
  const foreign = devices.all
    .flatMap(({ ifindex }) => tcx.get(hookKey(ifindex, 'ingress')) ?? [])
    .filter((id) => !pins.programIds.has(id) && !pins.links.some((it) => it.programId === id));
  const withHtb = devices.all.filter((it) => owner.ownsMacvlan(it) || owner.isHoldEnd(it, 'sleep'));
  const shaped = devices.all.filter(({ ifindex }) =>
    devices.named(relayNameFor(ingressQueueOf(ifindex))),
  );
  const cards = devices.all.filter((it) => xdp.get(it.ifindex)?.redirects && kindOf(it) !== 'veth');
  return {
    owner,
    machine: {
      usesTcx: prefersTcx(),
      hasBtf: kernelHasBtf(),
      hasHighResolutionTimers: hasHighResolutionTimers(),
      routesByMark: routesByMark(),
      identity: routerIdentity(),
    },
    pins,
    devices,
    qdiscs,
    htbRates: new Map(withHtb.map(({ ifindex }) => [ifindex, readHtbRates(ifindex)])),
    filters: readAllFilters(qdiscs),
    tcx,
    otherInstances: programsOfOtherInstances(foreign, owner),
    xdp,
    offloads: new Map(cards.map(({ ifindex }) => [ifindex, activeOffloads(ifindex)])),
    cryptoOffloads,
    flowtables,
    unsteered: new Set(
      shaped.filter((it) => spreadsWithoutRps(it, devices.withLowers(it))).map((it) => it.ifindex),
    ),
  };
}

function readAllFilters({ hooks, root }: Qdiscs): Map<string, Filter[]> {
  const filters = new Map<string, Filter[]>();
  for (const [ifindex, { kind }] of hooks) {
    for (const side of kind === 'clsact' ? DIRECTIONS : (['ingress'] as const))
      filters.set(hookKey(ifindex, side), readFilters(ifindex, side));
  }
  for (const [ifindex, { isDefault }] of root)
    if (!isDefault) filters.set(hookKey(ifindex, 'root'), readFilters(ifindex, 'root'));
  return filters;
}

function readPins(owner: Owner): Pins {
  const inMaps = entriesOf(owner.mapsDir);
  return {
    exist: existsSync(owner.linksDir) && isOnBpffs(owner.pinDir),
    links: owner.pinnedLinks().map((pin) => {
      const { programId, ifindex } = readLink(pin.path);
      return { ...pin, programId, attachedTo: ifindex };
    }),
    oldLinks: owner.oldQueueLinks(),
    programIds: new Set(entriesOf(owner.programsDir).map(Number)),
    qdiscMarks: owner.markedHookQdiscs(),
    tracepoints: new Set(
      TRACEPOINTS.filter((name) => inMaps.some((it) => it.startsWith(`${name}-link`))),
    ),
  };
}
