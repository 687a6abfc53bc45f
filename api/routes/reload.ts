import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { HttpError, problemResponse } from '../problem.js';
import type { Service } from '../service.js';

export function reloadRoutes(app: FastifyInstance, { reload }: Service): void {
  const schema = {
    summary: 'Read the configuration file, the tokens and the certificate again',
    security: [{ token: [] }],
    response: { 200: Type.Object({}), ...problemResponse },
  };
  app.post('/v1/reload', { schema }, async ({ author }) => {
    const failure = await reload.request(author);
    if (failure !== undefined) throw new HttpError(400, `the reload failed: ${failure}`);
    return {};
  });
}
