import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify';
import { quote } from '../control/config/errors.js';
import { MAX_INPUT_BYTES } from '../control/config/text.js';
import { messageOf } from '../control/errors.js';
import { version } from '../control/version.js';
import { guard, type Access } from './auth.js';
import { parseBody, toJson } from './json.js';
import { pageRoutes } from './page/index.js';
import { problem, problemOf, sendProblem } from './problem.js';
import { clientRoutes } from './routes/clients.js';
import { configRoutes } from './routes/config.js';
import { monitoringRoutes } from './routes/monitoring.js';
import { portRoutes } from './routes/ports.js';
import { reloadRoutes } from './routes/reload.js';
import type { Service } from './service.js';

export interface AppOptions extends Service {
  readonly access: Access;
  readonly log: { warn(message: string): void };
}

/**
 * Fastify's validator and serializer coerce values and drop keys. Here route schemas only describe:
 * the store checks each body against the same schema, exactly as it checks the file. Replacing the
 * factories also keeps both libraries out of memory.
 */
const DESCRIBE_ONLY = {
  buildValidator: () => () => () => true,
  buildSerializer: () => () => toJson,
} as unknown as NonNullable<FastifyServerOptions['schemaController']>['compilersFactory'];

/** Assembles the API. It does not listen. */
export async function buildApp(options: AppOptions): Promise<FastifyInstance> {
  const app = Fastify({
    bodyLimit: MAX_INPUT_BYTES,
    schemaController: { compilersFactory: DESCRIBE_ONLY },
    frameworkErrors: (error, _, reply) => void sendProblem(reply, problemOf(error)),
  });
  useExactJson(app);
  guard(app, options.access);
  reportErrors(app, options.log);

  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'ntptc', description: 'A transparent clock for NTP.', version },
      security: [{}, { token: [] }],
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
    },
  });
  await app.register(swaggerUi, { routePrefix: '/docs' });
  app.get('/openapi.json', { schema: { hide: true } }, () => app.swagger());
  monitoringRoutes(app, options);
  clientRoutes(app, options);
  configRoutes(app, options);
  portRoutes(app, options);
  reloadRoutes(app, options);
  await pageRoutes(app, options);
  await app.ready();
  return app;
}

function useExactJson(app: FastifyInstance): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser(
    ['application/json', 'application/merge-patch+json'],
    { parseAs: 'buffer' },
    (_, bytes: Buffer, done) => {
      try {
        done(null, bytes.length > 0 ? parseBody(bytes) : undefined);
      } catch (error) {
        done(error as Error);
      }
    },
  );
}

function reportErrors(app: FastifyInstance, log: AppOptions['log']): void {
  app.setErrorHandler((error, { method, routeOptions }, reply) => {
    const body = problemOf(error);
    if (body.status >= 500) log.warn(`${method} ${routeOptions.url} failed: ${messageOf(error)}`);
    return sendProblem(reply, body);
  });
  app.setNotFoundHandler(({ method, url }, reply) =>
    sendProblem(reply, problem(404, `there is no route ${method} ${quote(url)}; see /docs`)),
  );
}
