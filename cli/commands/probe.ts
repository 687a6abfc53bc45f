import { Option, type Command } from 'commander';
import {
  addHostOptions,
  durationNs,
  integer,
  parseTimerMs,
  stopSignal,
} from '../hosts/host-options.js';
import type { ProbeFlags } from '../hosts/probe-run.js';

export function registerProbe(program: Command): void {
  const command = program
    .command('probe')
    .description('measure an NTP server, without and with corrections; never sets the clock')
    .argument('[host]', 'a name or an address, with :PORT if need be')
    .option('-c, --count <number>', 'how many exchanges (default: 8)', integer(1, 1e9))
    .addOption(new Option('--continuous', 'go on until interrupted').conflicts('count'))
    .option('-i, --interval <duration>', 'from one request to the next (default: 1s)', parseTimerMs)
    .option('--timeout <duration>', 'how long to wait for a response (default: 1s)', parseTimerMs)
    .option('--complement', "make room in the response for the server's --late-stamp field")
    .option('--chrony-sock <path>', "run continuously and feed chronyd's SOCK refclock")
    .option('-q, --quiet', 'print no line for each exchange')
    .addOption(
      new Option(
        '--listen',
        'send nothing, and take broadcasts (only from HOST, if given)',
      ).conflicts(['interval', 'complement']),
    )
    .addOption(
      new Option('--group <address>', 'listen to this multicast group').implies({ listen: true }),
    )
    .option(
      '--broadcast-delay <duration>',
      'the one-way delay that no correction covers',
      durationNs('0s', '1s'),
    );
  addHostOptions(command).action(async (host: string | undefined, flags: ProbeFlags) => {
    const stop = stopSignal();
    const { runProbe } = await import('../hosts/probe-run.js');
    await runProbe(host, flags, stop);
  });
}
