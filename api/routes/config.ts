import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { ConfigSchema } from '../../control/config/schema.js';
import { change, ifMatch, tagged, writeSchema } from '../change.js';
import { mergePatch } from '../json.js';
import { problemResponse } from '../problem.js';
import type { Service } from '../service.js';
import { WarningSchema } from '../warnings.js';

const text = Type.String();
const PlanSchema = Type.Object({
  steps: Type.Array(Type.Object({ kind: text, action: text, reason: text })),
  problems: Type.Array(Type.Object({ port: text, reason: text })),
  warnings: Type.Array(Type.Object({ port: text, ...WarningSchema.properties, text })),
});
const querystring = Type.Object({
  dryRun: Type.Optional(Type.Boolean({ description: 'Change nothing, and answer with the plan.' })),
});

export function configRoutes(app: FastifyInstance, { store }: Service): void {
  const response = { 200: ConfigSchema, ...problemResponse };

  app.get('/v1/config', { schema: { summary: 'Read the configuration', response } }, (_, reply) =>
    tagged(reply, store.current),
  );

  app.put<{ Querystring: { dryRun?: string } }>(
    '/v1/config',
    {
      config: { hasDryRun: true },
      schema: {
        summary: 'Replace the configuration',
        ...writeSchema,
        querystring,
        body: ConfigSchema,
        response: { ...response, 200: Type.Union([ConfigSchema, PlanSchema]) },
      },
    },
    (request, reply) =>
      request.query.dryRun === 'true'
        ? store.preview(ifMatch(request, () => request.body))
        : change(store, request, reply, () => request.body),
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
