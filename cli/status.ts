import type { IncomingMessage } from 'node:http';
import type { RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Address } from '../api/server.js';
import { codeOf, reasonOf } from '../control/config/errors.js';
import { OperatorError } from '../control/errors.js';
import { listenOption, urlOf } from './options.js';
import { print } from './output.js';
import type { Status } from './status-table.js';

const TIMEOUT_MS = 10_000;

interface StatusOptions {
  readonly listen: Address;
  readonly url?: string;
  readonly tokenFile?: string;
  readonly tlsCa?: string;
  readonly json?: boolean;
}

export function registerStatus(program: Command): void {
  program
    .command('status')
    .description("show the running daemon's ports, counters and warnings")
    .addOption(listenOption('where the daemon listens'))
    .addOption(
      new Option('--url <url>', 'the same as a URL').argParser(parseUrl).conflicts('listen'),
    )
    .option('--token-file <file>', 'the read or the write token, needed beyond loopback')
    .option('--tls-ca <file>', 'use HTTPS, and trust this PEM certificate')
    .option('--json', 'print /v1/ports and /v1/stats as one JSON object')
    .action(async (options: StatusOptions) => {
      const base = options.url ?? urlOf(options.listen, options.tlsCa !== undefined);
      if (options.tlsCa !== undefined && !base.startsWith('https:')) {
        throw new OperatorError('--tls-ca needs a --url that starts with https://');
      }
      const credentials = await credentialsOf(options);
      const [ports, stats] = await Promise.all([
        ask(base, '/v1/ports', credentials),
        ask(base, '/v1/stats', credentials),
      ]);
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

/** No token is sent unasked: whoever holds the port would get it. */
async function credentialsOf({ tokenFile, tlsCa }: StatusOptions): Promise<RequestOptions> {
  const token = tokenFile && (await (await import('./token.js')).readToken(tokenFile));
  const ca = tlsCa && (await (await import('./tls.js')).readPem(tlsCa));
  return { ca, headers: token ? { authorization: `Bearer ${token}` } : {} };
}

function remedyFor(cause: unknown, status: number | undefined): string {
  const code = codeOf(cause) ?? '';
  if (status === 401) return "give the daemon's read or write token with --token-file";
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return "use the certificate's name in --url";
  if (/CERT|SIGNATURE/.test(code)) return 'give the certificate to trust with --tls-ca';
  if (code === 'ECONNRESET') return 'if the daemon serves TLS, give --tls-ca or an https --url';
  return 'start "ntptc run", or give its --listen address';
}

/** Not fetch(), which refuses the ports that browsers block. */
async function ask(base: string, path: string, credentials: RequestOptions): Promise<string> {
  const { get } = await (base.startsWith('https:') ? import('node:https') : import('node:http'));
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  let status: number | undefined;
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      get(base + path, { ...credentials, signal, agent: false }, resolve).on('error', reject);
    });
    const body = await text(response);
    status = response.statusCode;
    if (status !== 200) throw new Error(`it answered ${status}`);
    if (!response.headers['content-type']?.includes('json')) throw new Error('it sent no JSON');
    return body;
  } catch (cause) {
    const reason = signal.aborted ? 'no answer in time' : reasonOf(cause);
    throw new OperatorError(
      `cannot get the status from ${base}: ${reason}; ${remedyFor(cause, status)}`,
      { cause },
    );
  }
}
