import { setTimeout as sleep } from 'node:timers/promises';
import { median } from '../../host/statistics.js';
import { acrossLine, addOperatorShaper, LOADS, udpChecksumErrors } from '../../lab/index.js';
import type {
  Direction,
  Host,
  Lab,
  LoadName,
  Queueing,
  TcpRate,
  Topology,
} from '../../lab/index.js';
import { LINE_QUEUE, startBothRoles, TimeService } from '../../lab/stock/index.js';
import type { ChronyCrowd, Chronyd, ChronyMeasurement, HostKind } from '../../lab/stock/index.js';

export const KINDS: readonly HostKind[] = ['plain', 'xleave', 'NTS', 'key', 'router', 'via router'];
/** Of each kind, clients that only measure, and clients that follow the server. */
export const CROWD_SIZE = 12;
export const FOLLOWERS = 3;
export const SECONDS = 16;
/** An estimate needs some exchanges on the idle link first. */
const IDLE_MS = 5000;

/** What the router does, in both directions. */
export interface Setup {
  readonly label: string;
  /** The operator's queueing, or ntptc's own shapers with the estimate. */
  readonly shaper?: Queueing | 'queue';
  readonly ntptc?: boolean;
}

export interface KindResult {
  readonly kind: HostKind;
  readonly samples: readonly ChronyMeasurement[];
  /** The median, over the followers, of how far the clock is off at the end. */
  readonly clockErrorNs: number;
}

export interface SetupResult {
  readonly setup: Setup;
  readonly kinds: readonly KindResult[];
  readonly tcp: Partial<Record<Direction, TcpRate>>;
  readonly checksumErrors: number;
}

/** A router on the lab's line, with every kind of host polling all the time. */
export class UplinkRig {
  private constructor(
    private readonly topology: Topology<Host>,
    private readonly service: TimeService,
    private readonly crowds: readonly { kind: HostKind; crowd: ChronyCrowd }[],
  ) {}

  static async start(lab: Lab): Promise<UplinkRig> {
    const topology = await acrossLine(lab);
    const service = await TimeService.start(topology);
    // A crowd has started when it has had responses, so those who ask the router need this.
    const lanServer = await service.follower('router', { config: ['allow'] });
    const crowds = await Promise.all(
      KINDS.map(async (kind) => ({ kind, crowd: await service.crowd(kind, CROWD_SIZE) })),
    );
    await lanServer.process.stop();
    return new UplinkRig(topology, service, crowds);
  }

  /** Sets the router up, measures all kinds at once under load, and leaves it as it was. */
  async measure(name: LoadName, setup: Setup, seconds: number): Promise<SetupResult> {
    const restore = await this.apply(setup);
    const errorsBefore = this.checksumErrors();
    const load = await LOADS[name](this.topology, seconds + 60);
    const meter = load.meter();
    const kinds = await this.measureKinds(seconds);
    const tcp = meter();
    load.close();
    await restore();
    return { setup, kinds, tcp, checksumErrors: this.checksumErrors() - errorsBefore };
  }

  private async apply({ shaper, ntptc }: Setup): Promise<() => Promise<void>> {
    const { router } = this.topology;
    const own = shaper === 'queue';
    const unshape = (['up', 'down'] as const).flatMap((it) =>
      shaper && !own ? [addOperatorShaper(router.wan, it, shaper)] : [],
    );
    const daemon = ntptc
      ? await startBothRoles(router, own ? LINE_QUEUE : undefined, own)
      : undefined;
    if (own) await sleep(IDLE_MS);
    return async () => {
      await daemon?.stop();
      daemon?.detach();
      unshape.forEach((undo) => undo());
    };
  }

  /** All who follow a source start under load. They would otherwise go by the idle path's samples. */
  private async measureKinds(seconds: number): Promise<KindResult[]> {
    const follow = async (kind: HostKind): Promise<Chronyd[]> =>
      Promise.all(Array.from({ length: FOLLOWERS }, () => this.service.follower(kind)));
    const [lanServer, hosts] = await Promise.all([
      this.service.startLanServer(),
      Promise.all(this.crowds.map(async (it) => ({ ...it, followers: await follow(it.kind) }))),
    ]);
    const watched = await Promise.all(
      hosts.map(async (it) => ({ ...it, samples: await it.crowd.watch(seconds) })),
    );
    const results = watched.map(({ kind, samples, followers }) => {
      // A client that has selected no source has not moved its clock, and would look perfect.
      const synchronised = followers.filter((follower) => follower.hasSynchronised());
      const clockErrorNs = median(synchronised.map((it) => Math.abs(it.correctionNs())));
      return { kind, samples, clockErrorNs };
    });
    const daemons = [lanServer, ...hosts.flatMap(({ followers }) => followers)];
    await Promise.all(daemons.map(({ process }) => process.stop()));
    return results;
  }

  private checksumErrors(): number {
    const { client, router, server } = this.topology;
    return [client, router, server].reduce((sum, { ns }) => sum + udpChecksumErrors(ns), 0);
  }
}
