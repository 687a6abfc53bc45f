import { once } from 'node:events';
import { OperatorError } from '../../control/errors.js';
import { BroadcastClient, ChronySock, NtpClient, poll, SystemError } from '../../host/index.js';
import type { Measurement, Outcome } from '../../host/index.js';
import { anyAddressLike, isMulticast } from '../../host/udp/socket-address.js';
import { formatDuration } from '../../host/format.js';
import {
  formatAddress,
  hostOptionsOf,
  listenOn,
  resolveHost,
  type HostFlags,
} from './host-options.js';
import { log, print } from '../output.js';
import { Notices } from './probe-notices.js';
import { formatHeading, formatJson, formatRow, Summary } from './probe-report.js';

const DEFAULT_COUNT = 8;
/** Somebody is waiting for a counted run, so it ends when a server slows it beyond these. */
const PATIENCE = { factor: 4, ms: 4000 };

export interface ProbeFlags extends HostFlags {
  readonly count?: number;
  readonly continuous?: boolean;
  readonly interval?: number;
  readonly timeout?: number;
  readonly complement?: boolean;
  readonly chronySock?: string;
  readonly quiet?: boolean;
  readonly listen?: boolean;
  readonly group?: string;
  readonly broadcastDelay?: bigint;
}

interface Run {
  readonly flags: ProbeFlags;
  readonly count: number;
  readonly stop: AbortController;
  readonly report: (outcome: Outcome, sequence: number, source: string) => void;
}

export async function runProbe(
  host: string | undefined,
  flags: ProbeFlags,
  stop: AbortController,
): Promise<void> {
  const chrony = flags.chronySock === undefined ? undefined : new ChronySock(flags.chronySock);
  const feed = chrony && feederOf(chrony);
  const count = flags.count ?? (chrony || flags.continuous ? Infinity : DEFAULT_COUNT);
  const notices = new Notices({ roundTrip: !flags.listen });
  const summary = new Summary();
  // With its reader gone, a probe that feeds nothing else has no purpose.
  if (!chrony) process.stdout.on('error', () => stop.abort());

  const report: Run['report'] = (outcome, sequence, source) => {
    if (outcome.kind === 'sample') feed?.(outcome);
    notices.consider(outcome, source);
    const table = !flags.quiet && !flags.json;
    if (table && summary.exchanges === 0) print(formatHeading('SEQ'));
    if (table) print(formatRow(String(sequence), outcome));
    if (flags.json && outcome.kind === 'sample') print(formatJson(outcome, sequence));
    summary.add(outcome);
  };
  try {
    await (flags.listen ? listen : ask)(host, { flags, count, stop, report });
  } finally {
    chrony?.close();
    if (summary.samples > 0 && flags.json) log.info(summary.formatCounts());
    else if (summary.samples > 0) print(`\n${summary.format()}`);
  }
  const stoppedService = count === Infinity && chrony && stop.signal.aborted;
  if (summary.samples > 0 || stoppedService) return;
  throw new OperatorError(`no usable ${flags.listen ? 'broadcast' : `response from ${host}`}`);
}

async function ask(host: string | undefined, { flags, count, stop, report }: Run): Promise<void> {
  if (host === undefined) throw new OperatorError('name a server, or use --listen for broadcasts');
  const { interval: intervalMs = 1000, timeout: timeoutMs, complement } = flags;
  const options = hostOptionsOf(flags);
  const server = await resolveHost(host, flags);
  if (server.address === anyAddressLike(server.address)) {
    throw new OperatorError(
      `${server.address} is no server's address; name one, such as localhost`,
    );
  }
  if (flags.broadcastDelay !== undefined || flags.group !== undefined) {
    throw new OperatorError('--broadcast-delay and --group are for broadcasts; add --listen');
  }
  const source = formatAddress(server);
  const client = new NtpClient({ ...options, ...server, timeoutMs, complement });
  let paceMs = intervalMs;
  const end = await poll(client, {
    intervalMs,
    count,
    maxIntervalMs: count === Infinity ? count : Math.max(PATIENCE.factor * intervalMs, PATIENCE.ms),
    signal: stop.signal,
    onOutcome: (outcome, sequence, nowMs) => {
      report(outcome, sequence, source);
      if (nowMs !== paceMs) log.info(`the interval is now ${formatDuration(nowMs * 1e6)}`);
      paceMs = nowMs;
    },
  }).finally(() => client.close());
  if (end === 'denied') throw new OperatorError(`stopped, because ${source} denies access`);
  if (end === 'too-slow') log.warn(`stopped early: ${source} wants a longer --interval`);
}

async function listen(
  host: string | undefined,
  { flags, count, stop, report }: Run,
): Promise<void> {
  const options = hostOptionsOf(flags);
  const texts = [host, flags.group].filter((text) => text !== undefined);
  const named = await Promise.all(texts.map(async (text) => resolveHost(text, flags)));
  const group = named.findLast(({ address }) => isMulticast(address))?.address;
  const server = named.find(({ address }) => !isMulticast(address))?.address;
  if (server !== undefined && server === anyAddressLike(server)) {
    throw new OperatorError(
      `with --listen, the host is the sender; leave out ${server} to hear any`,
    );
  }
  if (flags.group !== undefined && !group) {
    throw new OperatorError(
      `${flags.group} is not a multicast group, such as 224.0.1.1 or ff05::101`,
    );
  }
  const { address: like, port } = named.at(-1) ?? {
    address: flags.ipv6 ? '::' : '0.0.0.0',
    port: flags.port,
  };
  const local = { address: anyAddressLike(like), port };

  let heard = 0;
  let timer: NodeJS.Timeout | undefined = undefined;
  const onOutcome = (outcome: Outcome): void => {
    if (stop.signal.aborted) return;
    timer?.refresh();
    report(outcome, ++heard, outcome.kind === 'sample' ? formatAddress(outcome.from) : 'a server');
    if (heard === count) stop.abort();
  };
  const settings = {
    group,
    server,
    interface: flags.interface,
    oneWayDelayNs: flags.broadcastDelay,
  };
  const client = listenOn(
    local,
    () => new BroadcastClient({ ...options, ...local, ...settings, onOutcome }),
  );
  if (flags.timeout !== undefined) timer = setTimeout(() => stop.abort(), flags.timeout);
  log.info(
    `listening for ${group ? `multicasts to ${group}` : 'broadcasts'} on ${formatAddress(local)}`,
  );
  if (!stop.signal.aborted) await once(stop.signal, 'abort');
  clearTimeout(timer);
  client.close();
}

/** Passes samples to chronyd, and says when it comes and goes. */
function feederOf(chrony: ChronySock): (measurement: Measurement) => void {
  let state: string | undefined;
  return (measurement) => {
    try {
      if (!chrony.send(measurement)) return;
      if (state !== 'feeding') log.info(`feeding chronyd at ${chrony.path}`);
      state = 'feeding';
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      const advice =
        error.code === 'EACCES' ? 'run as root' : `it needs "refclock SOCK ${chrony.path}"`;
      if (state !== error.code) {
        log.warn(
          `cannot reach chronyd at ${chrony.path} (${error.message}); ${advice}. Still trying`,
        );
      }
      state = error.code;
    }
  };
}
