import { expect, test } from 'vitest';
import { openApi } from './fixtures.js';

const row = (address, result, ageMs = 0) => ({
  address,
  server: '192.0.2.123',
  kind: 'plain',
  result,
  lastSeenMs: Date.now() - ageMs,
  exchanges: 1,
  removedNs: null,
  largestRemovedNs: null,
});

test('the verdict counts the addresses of the last hour, each once', async () => {
  const { get, clock } = await openApi();
  const verdict = async () => (await get('/v1/verdict')).json();
  expect(await verdict()).toMatchObject({ state: 'waiting' });
  clock.seen = [row('10.0.0.1', 'over_limit')];
  expect((await verdict()).text).toMatch(/^Not working: 1 client .* gained nothing/);
  clock.seen.push(row('10.0.0.4', 'local'));
  expect((await verdict()).state).toBe('limited');
  clock.seen.pop();
  clock.seen.push(
    row('10.0.0.1', 'corrected'),
    row('10.0.0.2', 'held', 1_024_000),
    row('10.0.0.3', 'held', 4e6),
  );
  expect(await verdict()).toEqual({
    state: 'working',
    text: 'Working for 2 clients in the last hour.',
  });
  clock.seen.push(row('10.0.0.4', 'local'), row('10.0.0.5', 'no_state'));
  expect((await verdict()).text).toMatch(/^Working for 3 of 4 clients.*itself serves 1/);
  const { body } = await get('/metrics');
  expect(body).toContain('ntptc_clients{state="gaining"} 2\n');
  expect(body).not.toContain('10.0.0.');
});

test('a fault comes before all else, and a failed reload has its reason', async () => {
  const { get, clock, reload } = await openApi();
  clock.seen = [row('10.0.0.1', 'corrected')];
  reload.failure = 'a typo';
  expect((await get('/v1/verdict')).json().text).toMatch(/^The last reload failed.*: a typo\.$/);
  clock.problems.set('wan0', 'it is gone');
  const { state, text } = (await get('/v1/verdict')).json();
  expect([state, text]).toEqual([
    'failing',
    expect.stringMatching(/a typo.*wan0 is not attached: it is gone\.$/),
  ]);
});

test('the verdict names a feature that is switched off, though clients gain', async () => {
  const { get, clock } = await openApi();
  clock.seen = [row('10.0.0.1', 'corrected')];
  const warnings = ['The queue of wan0 is off'];
  clock.ports = () =>
    new Map([['wan0', { attached: true, repairs: 0, warnings, givenUp: warnings }]]);
  expect((await get('/v1/verdict')).json()).toEqual({
    state: 'limited',
    text: 'Not working well: the queue of wan0 is off.',
  });
});

test('the list can be filtered and cut, and says what is wrong with a query', async () => {
  const { get, clock } = await openApi();
  clock.seen = [row('2001:db8::a', 'no_state'), row('10.0.0.1', 'held'), row('10.0.0.2', 'held')];
  expect((await get('/v1/clients?address=10.&limit=1')).json()).toMatchObject({
    total: 2,
    clients: [{ address: '10.0.0.1' }],
  });
  expect((await get('/v1/clients?address=DB8')).json().clients[0].reason).toMatch(
    /request is unknown/,
  );
  for (const path of [
    'clients?limit=0',
    'clients?limit=x',
    'clients?address=a&address=b',
    'history?seconds=1e9',
  ]) {
    expect((await get(`/v1/${path}`)).statusCode, path).toBe(400);
  }
});

test.each(['clients', 'history', 'verdict'])(
  '/v1/%s needs a token beyond loopback',
  async (name) => {
    const { get, send } = await openApi({ openReads: false });
    expect((await get(`/v1/${name}`)).statusCode).toBe(401);
    expect((await send('GET', `/v1/${name}`)).statusCode).toBe(200);
  },
);
