import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { codeOf, reasonOf } from '../control/config/errors.js';
import { OperatorError } from '../control/errors.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface Listener {
  readonly address: Address;
  /** Requests wait until this is called. */
  serve(handler: RequestListener): void;
  close(): Promise<void>;
}

const REQUEST_TIMEOUT_MS = 30_000;
const CLOSE_GRACE_MS = 1_000;

/** Binds before the app exists, so that a port in use stops ntptc before it touches the kernel. */
export async function listen({ host, port }: Address): Promise<Listener> {
  let serve!: Listener['serve'];
  const handler = new Promise<RequestListener>((resolve) => (serve = resolve));
  const server = createServer({ requestTimeout: REQUEST_TIMEOUT_MS }, (request, response) => {
    void handler.then((handle) => handle(request, response));
  });
  await once(server.listen(port, host), 'listening').catch((cause: unknown) => {
    const remedy = codeOf(cause) === 'EADDRINUSE' ? 'stop what listens there or choose' : 'choose';
    throw new OperatorError(
      `cannot listen on ${host} port ${port}: ${reasonOf(cause)}; ${remedy} another --listen address`,
      { cause },
    );
  });
  const bound = server.address() as AddressInfo;
  return {
    address: { host: bound.address, port: bound.port },
    serve,
    async close() {
      const timer = setTimeout(() => server.closeAllConnections(), CLOSE_GRACE_MS);
      await once(server.close(), 'close');
      clearTimeout(timer);
    },
  };
}
