import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Address } from '../api/server.js';
import { reasonOf } from '../control/config/errors.js';
import { OperatorError } from '../control/errors.js';
import { listenOption, urlOf } from './options.js';
import { print } from './output.js';
import type { Status } from './status-table.js';

const TIMEOUT_MS = 10_000;

export function registerStatus(program: Command): void {
  program
    .command('status')
    .description("show the running daemon's ports, counters and warnings")
    .addOption(listenOption('where the daemon listens'))
    .addOption(
      new Option('--url <url>', 'the same as a URL').argParser(parseUrl).conflicts('listen'),
    )
    .option('--json', 'print /v1/ports and /v1/stats as one JSON object')
    .action(async (options: { listen: Address; url?: string; json?: boolean }) => {
      const base = options.url ?? urlOf(options.listen);
      const [ports, stats] = await Promise.all([ask(base, '/v1/ports'), ask(base, '/v1/stats')]);
      // Joined as text, because parsing would round counters above 2^53.
      const json = `{"ports":${ports},"stats":${stats}}`;
      if (options.json) {
        process.stdout.write(`${json}\n`);
      } else {
        const { formatStatus } = await import('./status-table.js');
        print(formatStatus(JSON.parse(json) as Status));
      }
    });
}

function parseUrl(url: string): string {
  if (/^https?:\/\//.test(url) && URL.canParse(url)) return url.replace(/\/+$/, '');
  throw new InvalidArgumentError('Use a URL such as http://127.0.0.1:9123.');
}

/** Not fetch(), which refuses the ports that browsers block. */
async function ask(base: string, path: string): Promise<string> {
  const { get } = await (base.startsWith('https:') ? import('node:https') : import('node:http'));
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      get(base + path, { signal, agent: false }, resolve).on('error', reject);
    });
    const body = await text(response);
    if (response.statusCode !== 200) throw new Error(`it answered ${response.statusCode}`);
    if (!response.headers['content-type']?.includes('json')) throw new Error('it sent no JSON');
    return body;
  } catch (cause) {
    const reason = signal.aborted ? 'no answer in time' : reasonOf(cause);
    throw new OperatorError(
      `cannot get the status from ${base}: ${reason}; start "ntptc run", or give its --listen address`,
      { cause },
    );
  }
}
