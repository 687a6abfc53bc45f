import type { InjectOptions } from 'fastify';
import { onTestFinished } from 'vitest';
import { buildApp } from '../../api/app.js';
import { openStore, SAMPLE, tempFile } from '../control/config/fixtures.js';

export const TOKEN = 'test-token';

export const READ_TOKEN = 'read-token';

export async function openApi({ openReads = true } = {}) {
  const path = tempFile(SAMPLE);
  const { clock, store, logged } = await openStore(path);
  const record = (line: string) => void logged.push(line);
  const access = { tokens: { write: TOKEN, read: READ_TOKEN }, openReads };
  const reload = { successful: true };
  const app = await buildApp({ clock, store, access, reload, log: { warn: record } });
  onTestFinished(() => app.close());
  const send = (method: InjectOptions['method'], url: string, body?: unknown, headers = {}) =>
    app.inject({
      method,
      url,
      payload: typeof body === 'string' ? body : JSON.stringify(body),
      headers: { authorization: `Bearer ${TOKEN}`, 'content-type': 'application/json', ...headers },
    });
  return { path, clock, reload, logged, send, get: (url: string) => app.inject(url) };
}
