import { once } from 'node:events';
import { OperatorError } from '../../control/errors.js';
import { NtpServer, type ServerOptions, type SocketAddress } from '../../host/index.js';
import { familyOf } from '../../host/udp/socket-address.js';
import {
  formatAddress,
  hostOptionsOf,
  listenOn,
  resolveHost,
  type HostFlags,
} from './host-options.js';
import { log, print } from '../output.js';
import { Notices } from './probe-notices.js';
import { formatHeading, formatJson, formatRow } from './probe-report.js';

const PEER_WIDTH = 28;

export interface RespondFlags extends HostFlags {
  readonly listen?: string[];
  readonly localStratum?: number;
  readonly stratum?: number;
  readonly rateLimit: number;
  readonly peer?: string[];
  readonly passive?: boolean;
  readonly broadcast?: string[];
  readonly interval?: number;
  readonly lateStamp?: string;
}

export async function runRespond(flags: RespondFlags, stopped: AbortSignal): Promise<void> {
  const { localStratum, stratum, rateLimit, passive, interval: intervalMs = 1000 } = flags;
  const options = {
    ...hostOptionsOf(flags),
    ...{ localStratum, stratum, rateLimit, passive },
    lateStamp: flags.lateStamp !== undefined,
    onOutcome: reporter(flags),
  };
  const resolveAll = async (texts: string[] = []): Promise<SocketAddress[]> =>
    Promise.all(texts.map(async (text) => resolveHost(text, flags)));
  const listed = await resolveAll(flags.listen);
  const peers = await resolveAll(flags.peer);
  const broadcasts = await resolveAll(flags.broadcast);

  const servers: NtpServer[] = [];
  let closeEngine: (() => Promise<void>) | undefined;
  try {
    for (const local of localAddresses(listed, flags)) {
      const ipv6Only = local.address.includes(':');
      const settings = { ...options, ...local, ipv6Only, multicastInterface: flags.interface };
      try {
        servers.push(listenOn(local, () => new NtpServer(settings)));
      } catch (error) {
        const { code } = (error as Error).cause as NodeJS.ErrnoException;
        // A kernel without IPv6 is served over IPv4, unless IPv6 was asked for.
        if (code !== 'EAFNOSUPPORT' || flags.listen || flags.ipv6) throw error;
      }
    }
    if (flags.lateStamp !== undefined) closeEngine = await startEngine(flags.lateStamp, servers);
    for (const peer of peers) serverFor(peer, servers).addPeer(peer, intervalMs);
    for (const to of broadcasts) serverFor(to, servers).addBroadcast(to, intervalMs);

    log.info(`listening on ${servers.map(({ local }) => formatAddress(local)).join(' and ')}`);
    if (servers[0]?.state.stratum === 0) {
      log.warn(
        'the kernel says that the clock is unsynchronised, and clients are told so until that ' +
          'changes; --local-stratum N serves it as it is',
      );
    }
    if (!stopped.aborted) await once(stopped, 'abort');
  } finally {
    for (const server of servers) server.close();
    await closeEngine?.();
  }
}

/** Each family has a socket of its own. `::` alone stands for both, as it does elsewhere. */
function localAddresses(listed: SocketAddress[], flags: RespondFlags): SocketAddress[] {
  const [only = { address: flags.ipv4 ? '0.0.0.0' : '::', port: flags.port }] = listed;
  if (listed.length > 1) return listed;
  return only.address === '::' && !flags.ipv6 ? [{ ...only, address: '0.0.0.0' }, only] : [only];
}

function serverFor(remote: SocketAddress, servers: readonly NtpServer[]): NtpServer {
  const [server, rival] = servers.filter(
    ({ local }) => familyOf(local.address) === familyOf(remote.address),
  );
  if (server && !rival) return server;
  throw new OperatorError(
    `cannot send to ${remote.address}: --listen must have exactly one address of its family`,
  );
}

async function startEngine(name: string, servers: NtpServer[]): Promise<() => Promise<void>> {
  const { attachLateStamp } = await import('../../control/late-stamp.js');
  const engine = await attachLateStamp(
    name,
    servers.map(({ cookie }) => cookie),
  );
  return async () => {
    log.info(`${name}: packets stamped as they left: ${engine.stamped()}`);
    await engine.close();
  };
}

function reporter({ json }: RespondFlags): ServerOptions['onOutcome'] {
  const notices = new Notices({ roundTrip: true });
  let headed = false;
  return (outcome, remote) => {
    const source = formatAddress(remote);
    notices.consider(outcome, source);
    if (outcome.kind !== 'sample') return;
    if (json) return print(formatJson(outcome));
    if (!headed) print(formatHeading('PEER'.padEnd(PEER_WIDTH)));
    headed = true;
    print(formatRow(source.padEnd(PEER_WIDTH), outcome));
  };
}
