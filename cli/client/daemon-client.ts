// Calls a running daemon's API, for `status`, `clients` and `reload`.
import type { IncomingMessage } from 'node:http';
import type { RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Problem } from '../../api/problem.js';
import type { Address } from '../../api/server.js';
import { codeOf, reasonOf } from '../../control/config/errors.js';
import { OperatorError } from '../../control/errors.js';
import { listenOption, urlOf } from '../options.js';

/** A reload that adds thousands of ports takes minutes. */
const TIMEOUT_MS = { GET: 10_000, POST: 300_000 };
type Method = keyof typeof TIMEOUT_MS;

export interface DaemonAddress {
  readonly listen: Address;
  readonly url?: string;
  readonly tokenFile?: string;
  readonly tlsCa?: string;
}

/** The daemon has no such route: it has not been restarted since an upgrade. */
export class MissingRoute extends OperatorError {}

export function withDaemonAddress(
  command: Command,
  tokenHelp = 'the read or the write token, needed beyond loopback',
): Command {
  return command
    .addOption(listenOption('where the daemon listens'))
    .addOption(
      new Option('--url <url>', 'the same as a URL').argParser(parseUrl).conflicts('listen'),
    )
    .option('--token-file <file>', tokenHelp)
    .option('--tls-ca <file>', 'use HTTPS, and trust this PEM certificate');
}

/** Makes the function that gives the JSON text of a route. */
export async function daemonReader(
  options: DaemonAddress,
  method: Method = 'GET',
): Promise<(path: string) => Promise<string>> {
  const base = options.url ?? urlOf(options.listen, options.tlsCa !== undefined);
  if (options.tlsCa !== undefined && !base.startsWith('https:')) {
    throw new OperatorError('--tls-ca needs a --url that starts with https://');
  }
  const credentials = await credentialsOf(options);
  return (path) => ask(method, base, path, credentials);
}

function parseUrl(url: string): string {
  if (/^https?:\/\//.test(url) && URL.canParse(url)) return url.replace(/\/+$/, '');
  throw new InvalidArgumentError('Use a URL such as http://127.0.0.1:9123.');
}

/** No token is sent unasked: whoever holds the port would get it. */
async function credentialsOf({ tokenFile, tlsCa }: DaemonAddress): Promise<RequestOptions> {
  const token = tokenFile && (await (await import('../daemon/token.js')).readToken(tokenFile));
  const ca = tlsCa && (await (await import('../daemon/tls.js')).readPem(tlsCa));
  return { ca, headers: token ? { authorization: `Bearer ${token}` } : {} };
}

function remedyFor(cause: unknown, status: number | undefined, method: Method): string {
  const code = codeOf(cause) ?? '';
  if (method === 'POST' && (status === 401 || status === 403)) {
    return 'give the write token that the daemon last read, or no token as root on its machine';
  }
  if (status === 401) return "give the daemon's read or write token with --token-file";
  if (status === 404) return 'check the address, and restart ntptc if it has been upgraded';
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return "use the certificate's name in --url";
  if (/CERT|SIGNATURE/.test(code)) return 'give the certificate to trust with --tls-ca';
  if (code === 'ECONNRESET') return 'if the daemon serves TLS, give --tls-ca or an https --url';
  return 'start "ntptc run", or give its --listen address';
}

/** Not fetch(), which refuses the ports that browsers block. */
async function ask(
  method: Method,
  base: string,
  path: string,
  credentials: RequestOptions,
): Promise<string> {
  const { request } = await (base.startsWith('https:')
    ? import('node:https')
    : import('node:http'));
  const signal = AbortSignal.timeout(TIMEOUT_MS[method]);
  let status: number | undefined;
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(base + path, { ...credentials, method, signal, agent: false }, resolve)
        .on('error', reject)
        .end();
    });
    const body = await text(response);
    status = response.statusCode;
    if (status === 400 && method === 'POST') {
      throw new OperatorError((JSON.parse(body) as Problem).detail);
    }
    if (status !== 200) throw new Error(`it answered ${status}`);
    if (!response.headers['content-type']?.includes('json')) throw new Error('it sent no JSON');
    return body;
  } catch (cause) {
    if (cause instanceof OperatorError) throw cause;
    const failed = method === 'GET' ? 'get the status from' : 'reload the daemon at';
    const reason = signal.aborted ? 'no answer in time' : reasonOf(cause);
    throw new (status === 404 ? MissingRoute : OperatorError)(
      `cannot ${failed} ${base}: ${reason}; ${remedyFor(cause, status, method)}`,
      { cause },
    );
  }
}
