import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { extname, join } from 'node:path';
import type { FastifyInstance } from 'fastify';
import { entriesOf } from '../../control/kernel/state/owner.js';
import { packageRoot } from '../../control/package-root.js';
import type { Service } from '../service.js';
import { overviewOf, OverviewSchema } from './overview.js';

const BUILT = join(packageRoot, 'dist/api/page/browser');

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

/** The status page. Its files hold no data, so they are hidden, and so need no token. */
export function pageRoutes(app: FastifyInstance, service: Service): void {
  for (const [url, path] of staticFiles()) {
    const type = `${MEDIA_TYPES[extname(path)]}; charset=utf-8`;
    app.get(url, { schema: { hide: true } }, async (_, reply) => {
      const content = await readFile(path);
      return reply.headers(HEADERS).type(type).send(content);
    });
  }
  const schema = { summary: 'All that the status page shows', response: { 200: OverviewSchema } };
  app.get('/v1/overview', { schema }, () => overviewOf(service));
}

/** From URL to file. No part of a request ever becomes a path. */
function staticFiles(): Map<string, string> {
  const { resolve } = createRequire(import.meta.url);
  return new Map([
    ['/', join(BUILT, 'index.html')],
    ['/page/uplot.js', resolve('uplot/dist/uPlot.iife.min.js')],
    ['/page/uplot.css', resolve('uplot/dist/uPlot.min.css')],
    ...entriesOf(BUILT)
      .filter((name) => /\.(js|css|svg)$/.test(name))
      .map((name) => [`/page/${name}`, join(BUILT, name)] as const),
  ]);
}
