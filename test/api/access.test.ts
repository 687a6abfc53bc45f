import { Server } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { listen } from '../../api/server.js';
import { openApi, READ_TOKEN, TOKEN } from './fixtures.js';

const LAN = '/v1/ports/lan0';
const bearer = (token: string) => ({ authorization: `Bearer ${token}` });

test('beyond loopback every route with data needs one of the two tokens', async () => {
  const { get, send } = await openApi({ openReads: false });
  const { paths } = (await get('/openapi.json')).json();
  const routes = Object.keys(paths).filter((route) => paths[route].get);
  expect(routes).toContain('/metrics');
  for (const url of routes.map((route) => route.replace('{name}', 'lan0'))) {
    for (const method of ['GET', 'HEAD'] as const) {
      const statusWith = async (token: string) =>
        (await send(method, url, undefined, bearer(token))).statusCode;
      const statuses = await Promise.all(['', 'wrong', READ_TOKEN, TOKEN].map(statusWith));
      expect(statuses, `${method} ${url}`).toEqual([401, 401, 200, 200]);
    }
  }
  expect((await get('/%761/config')).statusCode).toBe(401);
  expect((await get(`/v1/config?token=${TOKEN}`)).statusCode).toBe(401);
  expect((await get('/docs/static/swagger-ui.css')).statusCode).toBe(200);
});

test.each([
  ['127.0.0.2', true],
  ['::1', true],
  ['::ffff:127.0.0.1', true],
  ['::', false],
  ['0.0.0.0', false],
  ['::12', false],
])('a listener that is bound to %s counts as loopback: %s', async (address, loopback) => {
  // The socket only claims the address, so that no real interface is listened on.
  const claim = vi
    .spyOn(Server.prototype, 'address')
    .mockReturnValue({ address, family: '', port: 1 });
  onTestFinished(() => claim.mockRestore());
  const listener = await listen({ host: '127.0.0.1', port: 0 });
  await listener.close();
  expect(listener.loopback).toBe(loopback);
});

test('the read token changes nothing', async () => {
  const { send, clock } = await openApi();
  expect((await send('DELETE', LAN, undefined, bearer(READ_TOKEN))).statusCode).toBe(403);
  expect(clock.applied).toHaveLength(1);
});

test.each([
  ['localhost:9123', 200],
  ['127.0.0.1:9123', 200],
  ['[::1]:9123', 200],
  ['rebound.example:9123', 401],
  ['127.0.0.1.example', 401],
  ['localhost.example', 401],
])('on loopback a read of the host %s gets %d without a token', async (host, status) => {
  const { send } = await openApi();
  expect((await send('GET', LAN, undefined, { host, authorization: '' })).statusCode).toBe(status);
  expect((await send('GET', LAN, undefined, { host })).statusCode).toBe(200);
});

test('the log has each key that changed, and the true address of its author', async () => {
  const { send, logged } = await openApi();
  const forged = { 'x-forwarded-for': '192.0.2.1' };
  await send('PATCH', LAN, { id: 9, ingressLatency: null, mode: 'xdp' }, forged);
  await send('PUT', '/v1/ports/a%22b', {});
  await send('PATCH', LAN, { id: 9 });
  await send('PUT', '/v1/ports/missing0', {});
  expect(logged).toEqual(
    [
      'ports.lan0.id: 7 -> 9',
      'ports.lan0.ingressLatency: "-1.5µs" -> unset',
      'ports.lan0.mode: unset -> "xdp"',
      'ports."a\\"b": unset -> {}',
    ].map((what) => `change by 127.0.0.1 with the write token: ${what}`),
  );
});
