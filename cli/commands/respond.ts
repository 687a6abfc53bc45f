import { InvalidArgumentError, Option, type Command } from 'commander';
import { DEFAULT_RATE_LIMIT } from '../../host/ntp/rate-limiter.js';
import { MAX_STRATUM } from '../../host/ntp/sample.js';
import { addHostOptions, integer, parseTimerMs, stopSignal } from '../hosts/host-options.js';
import type { RespondFlags } from '../hosts/respond-run.js';

function parseRateLimit(text: string): number {
  if (text === 'off') return Infinity;
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('Give requests a second, such as 100 or 0.5, or "off".');
}

export function registerRespond(program: Command): void {
  const stratum = integer(1, MAX_STRATUM);
  const command = program
    .command('respond')
    .description('serve NTP with the Correction Field, as a server, peer or broadcaster')
    .option('--listen <address...>', 'ADDRESS or ADDRESS:PORT (default: all, IPv4 and IPv6)')
    .option(
      '--local-stratum <number>',
      'serve the clock as a reference, synchronised or not',
      stratum,
    )
    .addOption(
      new Option('--stratum <number>', 'the stratum while the kernel is synchronised (default: 3)')
        .argParser(stratum)
        .conflicts('localStratum'),
    )
    .option(
      '--rate-limit <rate>',
      'requests a second for each client, or "off"',
      parseRateLimit,
      DEFAULT_RATE_LIMIT,
    )
    .option('--peer <host...>', 'be the symmetric active peer of these, and measure them')
    .option('--passive', 'also measure other active peers, which are answered in any case')
    .option('--broadcast <address...>', 'send the time to broadcast addresses or multicast groups')
    .option(
      '-i, --interval <duration>',
      'between packets to a peer or broadcasts (default: 1s)',
      parseTimerMs,
    )
    .addOption(
      new Option(
        '--late-stamp <interface>',
        'write transmit timestamps as packets leave by it; needs root',
      ).conflicts('udpLite'),
    );
  addHostOptions(command).action(async (flags: RespondFlags) => {
    const { signal } = stopSignal();
    const { runRespond } = await import('../hosts/respond-run.js');
    await runRespond(flags, signal);
  });
}
