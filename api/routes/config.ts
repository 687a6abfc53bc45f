import type { FastifyInstance } from 'fastify';
import { ConfigSchema } from '../../control/config/schema.js';
import { change, tagged, writeSchema } from '../change.js';
import { mergePatch } from '../json.js';
import { problemResponse } from '../problem.js';
import type { Service } from '../service.js';

export function configRoutes(app: FastifyInstance, { store }: Service): void {
  const response = { 200: ConfigSchema, ...problemResponse };

  app.get('/v1/config', { schema: { summary: 'Read the configuration', response } }, (_, reply) =>
    tagged(reply, store.current),
  );

  app.put(
    '/v1/config',
    {
      schema: {
        summary: 'Replace the configuration',
        ...writeSchema,
        body: ConfigSchema,
        response,
      },
    },
    (request, reply) => change(store, request, reply, () => request.body),
  );

  app.patch(
    '/v1/config',
    {
      schema: {
        summary: 'Change some keys; null restores a default or removes a port',
        ...writeSchema,
        consumes: ['application/merge-patch+json', 'application/json'],
        body: ConfigSchema,
        response,
      },
    },
    (request, reply) =>
      change(store, request, reply, (config) => mergePatch(config, request.body, ConfigSchema)),
  );
}
