import { appendFileSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SAMPLE } from '../control/config/fixtures.js';
import { openApi, TOKEN } from './fixtures.js';

const LAN = '/v1/ports/lan0';

test('every write needs the token, which is checked before the body and never logged', async () => {
  const { send, clock, logged } = await openApi();
  const writes = [
    ['PUT', '/v1/config'],
    ['PUT', LAN],
    ['PATCH', LAN],
    ['DELETE', LAN],
  ] as const;
  for (const [method, url] of writes) {
    for (const authorization of ['', 'Bearer ', TOKEN, `Bearer ${TOKEN}x`]) {
      const response = await send(method, url, '{bad', { authorization });
      expect(response.statusCode).toBe(401);
      expect(response.headers['www-authenticate']).toMatch(/^Bearer/);
    }
  }
  expect(clock.applied).toHaveLength(1);
  await send('DELETE', LAN);
  expect(logged).toEqual([
    'change by 127.0.0.1 with the write token: ports.lan0: {"id":7,"ingressLatency":"-1.5µs"} -> unset',
  ]);
});

test.each(['application/json', 'application/merge-patch+json'])('PATCH merges %s', async (type) => {
  const { send, clock } = await openApi();
  const patch = { id: 9, ingressLatency: null, queue: { rate: null, device: 'ifb0' } };
  const response = await send('PATCH', LAN, patch, { 'content-type': type });
  const state = expect.objectContaining({ attached: true, id: 9, repairs: 0, warnings: [] });
  expect(response.json()).toEqual({ id: 9, queue: { device: 'ifb0' }, state });
  expect(clock.settings.ports.get('lan0')).toMatchObject({ id: 9, ingressLatencyNs: 0n });
});

test.each(['eth0.100', '__proto__', 'constructor', 'a"b'])(
  'port %s comes and goes',
  async (name) => {
    const { send, get, path } = await openApi();
    const url = `/v1/ports/${encodeURIComponent(name)}`;
    expect((await get(url)).statusCode).toBe(404);
    expect((await send('PUT', url, { mode: 'xdp' })).statusCode).toBe(201);
    expect((await send('PUT', url, { id: 3 })).statusCode).toBe(200);
    expect((await get(url)).json()).toEqual({ id: 3, state: expect.anything() });
    expect(Object.keys((await get('/v1/ports')).json())).toContain(name);
    expect((await send('DELETE', url)).statusCode).toBe(204);
    expect(readFileSync(path, 'utf8')).toBe(SAMPLE);
  },
);

test('of two writers with one ETag, one wins', async () => {
  const { send, get } = await openApi();
  const first = await get('/v1/config');
  const put = (maxCorrection: string) =>
    send(
      'PUT',
      '/v1/config',
      { ...first.json(), maxCorrection },
      { 'if-match': first.headers.etag },
    );
  const [won, lost] = await Promise.all([put('2s'), put('3s')]);
  expect([won.statusCode, lost.statusCode]).toEqual([200, 412]);
  const last = await get('/v1/config');
  expect(last.json().maxCorrection).toBe('2s');
  expect(last.headers.etag).toBe(won.headers.etag);
});

test.each([
  ['an unknown key', 'PATCH', LAN, { id: 1, idd: 2 }, 400, 'ports.lan0.idd'],
  ['removing an unknown key', 'PATCH', LAN, { idd: null }, 400, 'ports.lan0.idd'],
  ['a number as a string', 'PUT', LAN, { id: '8' }, 400, 'ports.lan0.id'],
  ['a prototype key', 'PATCH', LAN, '{"__proto__":{"id":1}}', 400, 'ports.lan0.__proto__'],
  ['a repeated key', 'PUT', '/v1/config', '{"ports":{},"ports":{}}', 400, 'ports'],
  ['an unknown interface', 'PUT', '/v1/ports/missing0', {}, 400, 'ports.missing0'],
  ['no body', 'PUT', LAN, undefined, 400, 'ports.lan0'],
  ['no document', 'PUT', '/v1/config', undefined, 400, undefined],
  ['bad JSON', 'PUT', LAN, '{id: 1}', 400, undefined],
  ['deep nesting', 'PATCH', LAN, `${'{"a":'.repeat(1e4)}1${'}'.repeat(1e4)}`, 400, undefined],
  ['a large body', 'PUT', LAN, ' '.repeat(2 ** 20 + 1), 413, undefined],
  ['a query', 'DELETE', `${LAN}?dryRun=true`, undefined, 400, undefined],
  ['a bad URL', 'DELETE', '/v1/ports/%zz', undefined, 400, undefined],
  ['an unknown port', 'PATCH', '/v1/ports/x', {}, 404, 'ports.x'],
  ['an unknown route', 'POST', '/v1/ports', {}, 404, undefined],
] as const)('%s gets a problem and changes nothing', async (_, method, url, body, status, key) => {
  const { send, clock, path } = await openApi();
  const response = await send(method, url, body);
  expect(response.statusCode).toBe(status);
  expect(response.headers['content-type']).toMatch('application/problem+json');
  expect(response.json()).toMatchObject({ status, detail: expect.any(String) });
  expect(response.json().key).toBe(key);
  expect(clock.applied).toHaveLength(1);
  expect(readFileSync(path, 'utf8')).toBe(SAMPLE);
});

test('another media type is told which to use', async () => {
  const response = await (await openApi()).send('PUT', LAN, {}, { 'content-type': 'text/plain' });
  expect(response.json()).toMatchObject({ status: 415, detail: expect.stringMatching('/json') });
});

test('If-Match may list several ETags', async () => {
  const { send, get } = await openApi();
  const headers = { 'if-match': `"stale", ${(await get(LAN)).headers.etag}` };
  expect((await send('PATCH', LAN, { id: 9 }, headers)).statusCode).toBe(200);
});

test('a pattern is attached only if all of its interfaces are', async () => {
  const { send, get, clock } = await openApi();
  await send('PUT', '/v1/ports/ppp*', {});
  const attachedWith = async (...flags: boolean[]) => {
    const states = flags.map((attached) => ({
      attached,
      pattern: 'ppp*',
      repairs: 0,
      warnings: [],
    }));
    clock.ports = () => new Map(states.map((state, index) => [`ppp${index}`, state]));
    return (await get('/v1/ports/ppp*')).json().state.attached;
  };
  expect([await attachedWith(true, true), await attachedWith(true, false)]).toEqual([true, false]);
});

test('a file edited by hand is a conflict', async () => {
  const { send, path } = await openApi();
  appendFileSync(path, '# note\n');
  expect((await send('DELETE', LAN)).statusCode).toBe(409);
});

test('PATCH /v1/config merges, and null removes a key or a port', async () => {
  const { send } = await openApi();
  const patch = {
    maxCorrection: null,
    hold: false,
    ports: { eth2: null, lan0: { id: null, role: 'clients' } },
  };
  const config = (await send('PATCH', '/v1/config', patch)).json();
  expect(config).not.toHaveProperty('maxCorrection');
  expect(config.hold).toBe(false);
  expect(config.ports).toEqual({
    lan0: { ingressLatency: '-1.5µs', role: 'clients' },
    wan0: { queue: { rate: '95Mbit' } },
  });
  expect((await send('PATCH', '/v1/config', { hodl: null })).json().detail).toMatch(/hodl.*hold/);
});

test("a port's body can be written back as it was read", async () => {
  const { get, send } = await openApi();
  const port = (await get('/v1/ports/lan0')).json();
  for (const method of ['PUT', 'PATCH'])
    expect((await send(method, '/v1/ports/lan0', port)).json()).toEqual(port);
  expect((await get('/v1/config')).json().ports.lan0).not.toHaveProperty('state');
});
