import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import Fastify, { type FastifyInstance } from 'fastify';
import { quote } from '../control/config/errors.js';
import { MAX_INPUT_BYTES } from '../control/config/text.js';
import { messageOf } from '../control/errors.js';
import { version } from '../control/version.js';
import { guardWrites } from './auth.js';
import { parseBody, toJson } from './json.js';
import { problem, problemOf, sendProblem } from './problem.js';
import { configRoutes } from './routes/config.js';
import { monitoringRoutes } from './routes/monitoring.js';
import { portRoutes } from './routes/ports.js';
import type { Service } from './service.js';

export interface AppOptions extends Service {
  readonly token: string;
  readonly log: { info(message: string): void; warn(message: string): void };
}

/** Assembles the API. It does not listen. */
export async function buildApp(options: AppOptions): Promise<FastifyInstance> {
  const app = Fastify({
    bodyLimit: MAX_INPUT_BYTES,
    frameworkErrors: (error, _, reply) => void sendProblem(reply, problemOf(error)),
  });
  useExactJson(app);
  app.addHook('onRequest', guardWrites(options.token));
  reportOutcomes(app, options.log);

  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'ntptc', description: 'A transparent clock for NTP.', version },
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
    },
  });
  await app.register(swaggerUi, { routePrefix: '/docs' });
  app.get('/openapi.json', { schema: { hide: true } }, () => app.swagger());
  monitoringRoutes(app, options);
  configRoutes(app, options);
  portRoutes(app, options);
  await app.ready();
  return app;
}

/**
 * Fastify's validator and serializer coerce values and drop keys. Here route schemas only describe:
 * the store checks each body against the same schema, exactly as it checks the file.
 */
function useExactJson(app: FastifyInstance): void {
  app.setValidatorCompiler(() => () => true);
  app.setSerializerCompiler(() => toJson);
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

function reportOutcomes(app: FastifyInstance, log: AppOptions['log']): void {
  app.setErrorHandler((error, { method, routeOptions }, reply) => {
    const body = problemOf(error);
    if (body.status >= 500) log.warn(`${method} ${routeOptions.url} failed: ${messageOf(error)}`);
    return sendProblem(reply, body);
  });
  app.setNotFoundHandler(({ method, url }, reply) =>
    sendProblem(reply, problem(404, `there is no route ${method} ${quote(url)}; see /docs`)),
  );
  app.addHook('onResponse', ({ method, url }, reply, done) => {
    const changed = method !== 'GET' && method !== 'HEAD' && reply.statusCode < 300;
    if (changed) log.info(`applied ${method} ${url}`);
    done();
  });
}
