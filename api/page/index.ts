import { createRequire } from 'node:module';
import { dirname, extname, join } from 'node:path';
import fastifyStatic from '@fastify/static';
import type { FastifyInstance } from 'fastify';
import { packageRoot } from '../../control/package-root.js';
import type { Service } from '../service.js';
import { overviewOf, OverviewSchema } from './overview.js';

const BUILT = join(packageRoot, 'dist/api/page/browser');
const UPLOT = dirname(createRequire(import.meta.url).resolve('uplot/dist/uPlot.min.css'));

const MEDIA_TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

const HEADERS = {
  // With Trusted Types the browser refuses to parse any string as markup.
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-cache',
};

/** The status page and the figures that it shows. */
export async function pageRoutes(app: FastifyInstance, service: Service): Promise<void> {
  await app.register(pageFiles);
  const schema = { summary: 'All that the status page shows', response: { 200: OverviewSchema } };
  app.get('/v1/overview', { schema }, () => overviewOf(service));
}

/** The files hold no data, so they are hidden from the OpenAPI description and need no token. */
async function pageFiles(app: FastifyInstance): Promise<void> {
  await app.register(fastifyStatic, {
    root: BUILT,
    prefix: '/page/',
    // One route for each file, so no part of a request ever becomes a path.
    wildcard: false,
    globIgnore: ['*.html', '*.ts', '*.tsbuildinfo'],
    index: false,
    schemaHide: true,
    // npm gives all files one date, so validators made from it would survive an upgrade.
    etag: false,
    lastModified: false,
    cacheControl: false,
    acceptRanges: false,
    setHeaders: (reply, path) => {
      reply.headers(HEADERS).type(`${MEDIA_TYPES[extname(path)]}; charset=utf-8`);
    },
  });
  const hidden = { schema: { hide: true } };
  app.get('/', hidden, (_, reply) => reply.sendFile('index.html'));
  app.get('/page/uplot.js', hidden, (_, reply) => reply.sendFile('uPlot.iife.min.js', UPLOT));
  app.get('/page/uplot.css', hidden, (_, reply) => reply.sendFile('uPlot.min.css', UPLOT));
}
