import type { Command } from 'commander';
import {
  daemonReader,
  MissingRoute,
  withDaemonAddress,
  type DaemonAddress,
} from '../client/daemon-client.js';
import { print } from '../output.js';
import type { Status } from '../client/status-table.js';

export function registerStatus(program: Command): void {
  withDaemonAddress(program.command('status'))
    .description('say whether ntptc works, and show its ports, counters and warnings')
    .option('--json', 'print /v1/ports, /v1/stats and /v1/verdict as one JSON object')
    .option('--check', 'exit with status 1 unless the verdict is "working"')
    .action(async (options: DaemonAddress & { json?: boolean; check?: boolean }) => {
      const read = await daemonReader(options);
      const [ports, stats, verdict] = await Promise.all([
        read('/v1/ports'),
        read('/v1/stats'),
        read('/v1/verdict').catch((error: unknown) => {
          if (error instanceof MissingRoute) return 'null';
          throw error;
        }),
      ]);
      // Joined as text, because parsing would round counters above 2^53.
      const json = `{"ports":${ports},"stats":${stats},"verdict":${verdict}}`;
      if (options.json) {
        process.stdout.write(`${json}\n`);
      } else {
        const { formatStatus } = await import('../client/status-table.js');
        print(formatStatus(JSON.parse(json) as Status));
      }
      const judged = JSON.parse(verdict) as Status['verdict'];
      if (options.check && judged?.state !== 'working') process.exitCode = 1;
    });
}
