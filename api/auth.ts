import { createHash, timingSafeEqual } from 'node:crypto';
import type { onRequestHookHandler } from 'fastify';
import { HttpError } from './problem.js';

const READ_METHODS = new Set(['GET', 'HEAD', 'OPTIONS']);

/** Guards by method, so no route can forget it, and before the body is read. */
export function guardWrites(token: string): onRequestHookHandler {
  const expected = digest(token);
  return (request, reply, done) => {
    if (READ_METHODS.has(request.method)) return done();
    const given = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
    if (given === undefined || !timingSafeEqual(digest(given), expected)) {
      reply.header('www-authenticate', 'Bearer realm="ntptc"');
      const detail =
        'a change needs "Authorization: Bearer TOKEN" with the token in the token file';
      return done(new HttpError(401, detail));
    }
    // Somebody who sends ?dryRun=true must not get a real change.
    if (Object.keys(request.query ?? {}).length > 0) {
      return done(new HttpError(400, 'a change takes no query parameters'));
    }
    done();
  };
}

/** Digests have one length, so the comparison does not give away the token's. */
function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
