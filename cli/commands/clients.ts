import type { Command } from 'commander';
import type { ClientList } from '../../api/clients.js';
import { formatDuration, formatTable } from '../../host/format.js';
import { daemonReader, withDaemonAddress, type DaemonAddress } from '../client/daemon-client.js';
import { print } from '../output.js';

const HEADINGS = [
  'CLIENT',
  'SERVER',
  'KIND',
  'RESULT',
  'LAST SEEN',
  'EXCHANGES',
  'TAKEN OUT',
  'LARGEST',
  'LEFT',
];

export function registerClients(program: Command): void {
  withDaemonAddress(program.command('clients'))
    .description('list recent clients, and the error that was taken out and left for each')
    .option('--json', 'print /v1/clients')
    .action(async (options: DaemonAddress & { json?: boolean }) => {
      const json = await (await daemonReader(options))('/v1/clients');
      if (options.json) process.stdout.write(`${json}\n`);
      else print(formatClients(JSON.parse(json) as ClientList));
    });
}

function formatClients({ enabled, clients }: ClientList): string {
  if (!enabled) return 'the table of clients is switched off by "clientTable: false"';
  if (clients.length === 0) return 'no client has been seen yet; clients ask every 1 to 17 minutes';
  const isWatching = clients.some(({ removableNs }) => removableNs !== undefined);
  const rows = clients.map((client) => [
    client.address,
    client.server,
    client.kind,
    client.result,
    client.ageSeconds < 120
      ? `${client.ageSeconds} s ago`
      : `${Math.round(client.ageSeconds / 60)} min ago`,
    String(client.exchanges),
    formatDuration(Math.abs(client.removedNs ?? NaN)),
    formatDuration(Math.abs(client.largestRemovedNs ?? NaN)),
    formatDuration(Math.abs(client.leftNs ?? NaN)),
    ...(isWatching ? [formatDuration(Math.abs(client.removableNs ?? NaN))] : []),
  ]);
  const reasons = new Set(
    clients.flatMap(({ result, reason }) => (reason ? `${result}: ${reason}` : [])),
  );
  const table = formatTable(
    [[...HEADINGS, ...(isWatching ? ['WOULD TAKE OUT'] : [])], ...rows],
    HEADINGS.indexOf('LAST SEEN'),
  );
  return [table, [...reasons].join('\n')].filter(Boolean).join('\n\n');
}
