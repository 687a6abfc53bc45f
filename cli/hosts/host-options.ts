import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { parseDurationNs } from '../../control/config/units.js';
import { OperatorError } from '../../control/errors.js';
import type { CorrectionPolicy, SocketAddress, TransportOptions } from '../../host/index.js';

/** The options that `probe` and `respond` share. */
export interface HostFlags extends Omit<TransportOptions, 'protocol'> {
  readonly ipv4?: boolean;
  readonly ipv6?: boolean;
  readonly port: number;
  readonly fieldType?: number;
  readonly maxCorrection?: bigint;
  readonly udpLite?: boolean;
  readonly interface?: string;
  readonly json?: boolean;
}

export function integer(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^(\d+|0x[\da-f]+)$/i.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

export function durationNs(min: string, max: string): (text: string) => bigint {
  const [minNs = 0n, maxNs = 0n] = [min, max].map(parseDurationNs);
  return (text) => {
    const ns = parseDurationNs(text);
    if (ns !== undefined && ns >= minNs && ns <= maxNs) return ns;
    throw new InvalidArgumentError(`Give ${min} to ${max}, with a unit: ns, us, ms or s.`);
  };
}

export function parseTimerMs(text: string): number {
  return Number(durationNs('1ms', '86400s')(text)) / 1e6;
}

function parseCoverage(text: string): number {
  const octets = integer(0, 0xffff)(text);
  if (octets === 0 || octets >= 8) return octets;
  throw new InvalidArgumentError(
    'Give 8 or more, since the header is always covered, or 0 for all.',
  );
}

export function addHostOptions(command: Command): Command {
  return command
    .addOption(new Option('-4, --ipv4', 'use IPv4 only').conflicts('ipv6'))
    .option('-6, --ipv6', 'use IPv6 only')
    .option('--port <number>', 'the port, where an address names none', integer(1, 0xffff), 123)
    .option(
      '--field-type <type>',
      "the Correction Field's type (default: 0xF506)",
      integer(1, 0xffff),
    )
    .option(
      '--max-correction <duration>',
      'ignore a field with more (default: 1s)',
      durationNs('0s', '86400s'),
    )
    .option('--dscp <number>', 'the DSCP of packets sent, such as 46', integer(0, 63))
    .option('--ttl <number>', 'the TTL or hop limit of packets sent', integer(1, 255))
    .option('--min-ttl <number>', 'drop packets that arrive with less', integer(0, 255))
    .option('--udp-lite', 'use UDP-Lite in place of UDP')
    .option('--coverage <octets>', "UDP-Lite's checksum coverage, header included", parseCoverage)
    .option('--min-coverage <octets>', 'drop UDP-Lite packets with less', parseCoverage)
    .option('--interface <name>', 'the interface for multicast')
    .option('--json', 'print one JSON object a line for each sample');
}

export function hostOptionsOf(flags: HostFlags): TransportOptions & Partial<CorrectionPolicy> {
  const { udpLite, dscp, ttl, minTtl, coverage, minCoverage, fieldType } = flags;
  if (!udpLite && (coverage ?? minCoverage) !== undefined) {
    throw new OperatorError('only UDP-Lite has a checksum coverage; add --udp-lite');
  }
  if (fieldType === 0x2005 || fieldType === 0x0404) {
    throw new OperatorError('--field-type names a field that has another meaning; use another');
  }
  const protocol = udpLite ? 'udp-lite' : 'udp';
  const maxCorrectionNs = flags.maxCorrection;
  return { protocol, dscp, ttl, minTtl, coverage, minCoverage, fieldType, maxCorrectionNs };
}

/** Reads HOST, HOST:PORT, an IPv6 address or [IPv6]:PORT, and looks up a name. */
export async function resolveHost(text: string, flags: HostFlags): Promise<SocketAddress> {
  const trimmed = text.trim();
  const parts = /^(?:\[([^\]]+)\]|([^\s:[\]]+))(?::(\d{1,5}))?$/.exec(trimmed);
  const host = isIP(trimmed) ? trimmed : (parts?.[1] ?? parts?.[2]);
  const port = Number(parts?.[3] ?? flags.port);
  if (!host || port < 1 || port > 0xffff) {
    throw new OperatorError(`cannot read "${text}"; use HOST, HOST:PORT or [IPv6]:PORT`);
  }
  const family = flags.ipv4 ? 4 : flags.ipv6 ? 6 : 0;
  if (isIP(host)) {
    if (family === 0 || isIP(host) === family) return { address: host, port };
    throw new OperatorError(`${host} is not an IPv${family} address, as -${family} demands`);
  }
  try {
    return { address: (await lookup(host, { family })).address, port };
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const what = family ? `an IPv${family} address` : 'an address';
    throw new OperatorError(`cannot find ${what} for "${host}" (${code})`, { cause });
  }
}

export function formatAddress({ address, port }: SocketAddress): string {
  return `${address.includes(':') ? `[${address}]` : address}:${port}`;
}

const BIND_ADVICE = new Map([
  ['EADDRINUSE', 'another program has the port; stop it, or choose another with --port'],
  ['EACCES', 'a port below 1024 needs root or CAP_NET_BIND_SERVICE; or use --port'],
  ['EADDRNOTAVAIL', 'no interface has this address'],
]);

/** Opens something that listens, and explains the usual failures. */
export function listenOn<T>(local: SocketAddress, open: () => T): T {
  try {
    return open();
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    const why = BIND_ADVICE.get(code) ?? message;
    throw new OperatorError(`cannot listen on ${formatAddress(local)}: ${why}`, { cause });
  }
}

/** Fires on SIGINT or SIGTERM. */
export function stopSignal(): AbortController {
  const controller = new AbortController();
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => controller.abort());
  return controller;
}
