import { closeSync } from 'node:fs';
import { request, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { connect, socket, SOCK_CLOEXEC, SOCK_STREAM } from '../../ffi/libc.js';
import { AF_INET, encodeSocketAddress } from '../../host/udp/socket-address.js';
import type { Namespace } from '../namespace.js';
import { PATIENCE_MS } from '../wait.js';

export interface HttpRequest {
  readonly method: string;
  readonly path: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** Sent as JSON. */
  readonly body?: unknown;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
  json<T = unknown>(): T;
}

/** Makes one request to a port on the loopback device of a namespace. */
export async function httpRequest(
  ns: Namespace,
  port: number,
  { method, path, headers, body }: HttpRequest,
): Promise<HttpResponse> {
  const connection = connectLoopback(ns, port);
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const options = {
      method,
      path,
      headers: {
        host: `127.0.0.1:${port}`,
        ...(body !== undefined && { 'content-type': 'application/json' }),
        ...headers,
      },
      createConnection: () => connection,
      signal: AbortSignal.timeout(PATIENCE_MS),
    };
    request(options, resolve).on('error', reject).end(JSON.stringify(body));
  });
  const content = await text(response);
  return {
    status: response.statusCode ?? 0,
    headers: response.headers,
    text: content,
    json: () => JSON.parse(content) as never,
  };
}

/** `net.connect` opens its socket on a later tick, when the thread has left the namespace. */
function connectLoopback(ns: Namespace, port: number): Socket {
  const fd = ns.enter(() => socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  try {
    const address = encodeSocketAddress({ address: '127.0.0.1', port });
    connect(fd, address, address.length);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  return new Socket({ fd });
}
