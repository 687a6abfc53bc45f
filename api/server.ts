import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { codeOf, reasonOf } from '../control/config/errors.js';
import { OperatorError, TransientError } from '../control/errors.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** A certificate chain and its key, as PEM. */
export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

export interface Listener {
  readonly address: Address;
  readonly loopback: boolean;
  /** Takes effect for new connections. */
  replaceCertificate(certificate: Certificate): void;
  /** Requests wait until this is called. */
  serve(handler: RequestListener): void;
  close(): Promise<void>;
}

const REQUEST_TIMEOUT_MS = 30_000;
const MAX_CONNECTIONS = 256;
const LIMITS = {
  requestTimeout: REQUEST_TIMEOUT_MS,
  handshakeTimeout: REQUEST_TIMEOUT_MS,
  connectionsCheckingInterval: 5_000,
  maxHeaderSize: 16 * 1024,
};
const CLOSE_GRACE_MS = 1_000;

/** Binds before the app exists, so that a port in use stops ntptc before it touches the kernel. */
export async function listen({ host, port }: Address, tls?: Certificate): Promise<Listener> {
  let serve!: Listener['serve'];
  const handler = new Promise<RequestListener>((resolve) => (serve = resolve));
  const server = tls ? createTlsServer({ ...LIMITS, ...tls }) : createServer(LIMITS);
  server.maxConnections = MAX_CONNECTIONS;
  const onRequest: RequestListener = (request, response) => {
    void handler.then((handle) => handle(request, response));
  };
  server.on('request', onRequest);
  // closeAllConnections() would miss those still in a TLS handshake.
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
  });
  await once(server.listen(port, host), 'listening').catch((cause: unknown) => {
    const remedy = codeOf(cause) === 'EADDRINUSE' ? 'stop what listens there or choose' : 'choose';
    // At boot, the address or its name may not exist yet.
    const Failure = ['EADDRINUSE', 'EACCES'].includes(codeOf(cause) ?? '')
      ? OperatorError
      : TransientError;
    throw new Failure(
      `cannot listen on ${host} port ${port}: ${reasonOf(cause)}; ${remedy} another --listen address`,
      { cause },
    );
  });
  const bound = server.address() as AddressInfo;
  return {
    address: { host: bound.address, port: bound.port },
    loopback: /^(::1$|(::ffff:)?127\.)/.test(bound.address),
    serve,
    replaceCertificate(certificate) {
      if (server instanceof TlsServer) server.setSecureContext(certificate);
    },
    async close() {
      const timer = setTimeout(() => sockets.forEach((socket) => socket.destroy()), CLOSE_GRACE_MS);
      await once(server.close(), 'close');
      clearTimeout(timer);
    },
  };
}
