import { Type } from '@sinclair/typebox';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Config } from '../control/config/schema.js';
import type { ConfigStore, Snapshot } from '../control/config/store.js';
import { HttpError } from './problem.js';

/** What the OpenAPI description of every write shares. */
export const writeSchema = {
  security: [{ token: [] }],
  headers: Type.Object({
    'if-match': Type.Optional(Type.String({ description: 'The ETag of an earlier response.' })),
  }),
};

export function tagged(reply: FastifyReply, snapshot: Snapshot): Config {
  reply.header('etag', `"${snapshot.revision}"`);
  return snapshot.config;
}

/** The store runs this in its queue, so two writers with one ETag cannot both win. */
export function ifMatch(
  request: FastifyRequest,
  edit: (config: Config) => unknown,
): (current: Snapshot) => unknown {
  const tags = (request.headers['if-match'] ?? '*').split(',').map((tag) => tag.trim());
  return ({ config, revision }) => {
    if (tags.includes('*') || tags.includes(`"${revision}"`)) return edit(config);
    throw new HttpError(412, 'If-Match is not the current ETag; read the configuration again');
  };
}

export async function change(
  store: ConfigStore,
  request: FastifyRequest,
  reply: FastifyReply,
  edit: (config: Config) => unknown,
): Promise<Config> {
  return tagged(reply, await store.update(ifMatch(request, edit), request.author));
}
