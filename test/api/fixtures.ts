import type { InjectOptions } from 'fastify';
import { onTestFinished } from 'vitest';
import { buildApp } from '../../api/app.js';
import { openStore, SAMPLE, tempFile } from '../control/config/fixtures.js';

export const TOKEN = 'test-token';

export async function openApi() {
  const path = tempFile(SAMPLE);
  const { clock, store } = await openStore(path);
  const logged: string[] = [];
  const record = (line: string) => void logged.push(line);
  const app = await buildApp({ clock, store, token: TOKEN, log: { info: record, warn: record } });
  onTestFinished(() => app.close());
  const send = (method: InjectOptions['method'], url: string, body?: unknown, headers = {}) =>
    app.inject({
      method,
      url,
      payload: typeof body === 'string' ? body : JSON.stringify(body),
      headers: { authorization: `Bearer ${TOKEN}`, 'content-type': 'application/json', ...headers },
    });
  return { path, clock, logged, send, get: (url: string) => app.inject(url) };
}
