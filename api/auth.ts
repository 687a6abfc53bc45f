import { createHash, timingSafeEqual } from 'node:crypto';
import { isIP } from 'node:net';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { HttpError } from './problem.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Who makes a change, in words for the log. */
    author: string;
  }
  interface FastifyContextConfig {
    /** The route changes nothing if it is asked with `?dryRun=true`. */
    hasDryRun?: boolean;
  }
}

export interface Tokens {
  readonly write: string;
  readonly read?: string;
}

export interface Access {
  /** Replaced on a reload. */
  tokens: Tokens;
  /** Whether reads may come without a token, as on loopback. */
  readonly openReads: boolean;
}

const READ_METHODS = new Set(['GET', 'HEAD', 'OPTIONS']);
const SEND_TOKEN = 'needs "Authorization: Bearer TOKEN" with';

/** Guards by method, so no route can forget it, and before the body is read. */
export function guard(app: FastifyInstance, access: Access): void {
  app.decorateRequest('author', '');
  app.addHook('onRequest', (request, reply, done) => {
    const check = READ_METHODS.has(request.method) ? refuseRead : refuseWrite;
    const refusal = check(request, access);
    if (refusal?.status === 401) reply.header('www-authenticate', 'Bearer realm="ntptc"');
    // Read now, because a socket that has closed no longer knows its peer.
    request.author = `${request.ip} with the write token`;
    done(refusal);
  });
}

function refuseRead(request: FastifyRequest, access: Access): HttpError | undefined {
  // Only static files, which hold no data, are hidden from the OpenAPI description.
  if (request.routeOptions.schema?.hide) return undefined;
  if (access.openReads && isLocalName(request.hostname)) return undefined;
  if (tokenUsed(request, access.tokens)) return undefined;
  const what = access.openReads ? 'a read by a host name other than localhost' : 'a read';
  return new HttpError(401, `${what} ${SEND_TOKEN} the read or the write token`);
}

function refuseWrite(request: FastifyRequest, access: Access): HttpError | undefined {
  const used = tokenUsed(request, access.tokens);
  if (!used) return new HttpError(401, `a change ${SEND_TOKEN} the token in the token file`);
  if (used === 'read') return new HttpError(403, 'the read token cannot make changes');
  // Somebody who asks for a dry run where there is none, or mistypes it, must not get a real change.
  const query = JSON.stringify(request.query ?? {});
  const { hasDryRun } = request.routeOptions.config;
  if (query === '{}' || (hasDryRun && /^\{"dryRun":"(true|false)"\}$/.test(query)))
    return undefined;
  const exception = hasDryRun ? ' but dryRun, which is true or false' : '';
  return new HttpError(400, `a change takes no query parameters${exception}`);
}

/** A web site can point its own name at 127.0.0.1 (DNS rebinding), but cannot own these. */
function isLocalName(hostname: string): boolean {
  return /^localhost\.?$/i.test(hostname) || isIP(hostname.replace(/^\[(.*)\]$/, '$1')) !== 0;
}

function tokenUsed({ headers }: FastifyRequest, tokens: Tokens): keyof Tokens | undefined {
  const given = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
  if (given === undefined) return undefined;
  return (['write', 'read'] as const).find((kind) => {
    const token = tokens[kind];
    return token !== undefined && timingSafeEqual(digest(given), digest(token));
  });
}

/** Digests have one length, so the comparison does not give away the token's. */
function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
