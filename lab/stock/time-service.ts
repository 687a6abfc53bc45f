import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Resources } from '../resources.js';
import type { Namespace } from '../namespace.js';
import type { Host, Topology } from '../network/topology.js';
import { ChronyCrowd } from './chrony-crowd.js';
import { Chronyd, type ChronySourceOptions } from './chronyd.js';
import { KEY_ID, makeCredentials, type Credentials } from './credentials.js';

interface Kind {
  /** Options of chrony's `server` directive. */
  readonly options: readonly string[];
  readonly runsOnRouter?: boolean;
  /** Asks the daemon of `startLanServer` rather than the server. */
  readonly asksRouter?: boolean;
}

const KINDS = {
  plain: { options: [] },
  xleave: { options: ['xleave'] },
  NTS: { options: ['nts'] },
  'NTS xleave': { options: ['nts', 'xleave'] },
  key: { options: [`key ${KEY_ID}`] },
  F323: { options: ['extfield F323'] },
  router: { options: [], runsOnRouter: true },
  'router NTS': { options: ['nts'], runsOnRouter: true },
  'via router': { options: [], asksRouter: true },
} satisfies Record<string, Kind>;

/** A way in which chrony is used as a client. */
export type HostKind = keyof typeof KINDS;

function driftFile({ dir }: Resources, ppm: number): string {
  const path = join(dir, 'server.drift');
  writeFileSync(path, `${ppm} 0.01\n`);
  return path;
}

/** chronyd on a topology's server, which answers every kind of host, and starts such hosts. */
export class TimeService {
  private constructor(
    private readonly topology: Topology<Host>,
    readonly credentials: Credentials,
    readonly server: Chronyd,
  ) {}

  /** The server's clock runs `driftPpm` slow. It is one that only chronyd keeps. */
  static async start(topology: Topology<Host>, driftPpm = 0): Promise<TimeService> {
    const credentials = makeCredentials(topology.server);
    const server = await Chronyd.server(topology.server.ns, [
      `ntsservercert ${credentials.certificate}`,
      `ntsserverkey ${credentials.privateKey}`,
      'ntsprocesses 0',
      ...(driftPpm ? [`driftfile ${driftFile(topology.server.ns.lab, driftPpm)}`] : []),
      `keyfile ${credentials.keyFile}`,
    ]);
    return new TimeService(topology, credentials, server);
  }

  /** Clients that only measure. Each of their samples shows its own error. */
  async crowd(kind: HostKind, size: number): Promise<ChronyCrowd> {
    const { ns, address, options } = this.place(kind);
    return ChronyCrowd.start(ns, address, size, { options, config: this.clientConfig() });
  }

  /** A client that follows its source, by default once a second. `correctionNs` is its error. */
  async follower(
    kind: HostKind,
    { config = [], pollLog2 = 0 }: Pick<ChronySourceOptions, 'config' | 'pollLog2'> = {},
  ): Promise<Chronyd> {
    const { ns, address, options } = this.place(kind);
    const source = { pollLog2, options, config: [...this.clientConfig(), ...config] };
    return Chronyd.client(ns, address, source);
  }

  /** Makes the router the LAN's time server, and waits until it is synchronised. */
  async startLanServer(kind: 'router' | 'router NTS' = 'router', pollLog2 = 0): Promise<Chronyd> {
    const daemon = await this.follower(kind, { config: ['allow'], pollLog2 });
    await daemon.waitFor('its source', () => daemon.hasSynchronised());
    return daemon;
  }

  private place(kind: HostKind): { ns: Namespace; address: string; options: readonly string[] } {
    const { options, runsOnRouter, asksRouter }: Kind = KINDS[kind];
    const { client, router, server } = this.topology;
    const { ns } = runsOnRouter ? router : client;
    return { ns, address: (asksRouter ? router.lan : server).ipv4, options };
  }

  private clientConfig(): string[] {
    const { certificate, keyFile } = this.credentials;
    return [`ntstrustedcerts ${certificate}`, 'nosystemcert', `keyfile ${keyFile}`];
  }
}
