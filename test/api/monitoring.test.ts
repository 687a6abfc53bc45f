import { expect, test } from 'vitest';
import { warning } from '../../control/warnings/index.js';
import { openApi } from './fixtures.js';

const HUGE = 2n ** 60n + 1n;
const upperBoundsNs = Array.from({ length: 27 * 4 }, (_, i) => (4 + (i % 4)) * 2 ** (4 + (i >> 2)));

async function apiWith(name: string, samples: [ns: number, count: bigint][]) {
  const api = await openApi();
  const counts = [...upperBoundsNs, Infinity].map(() => 0n);
  for (const [ns, count] of samples) counts[upperBoundsNs.filter((b) => b < ns).length]! += count;
  api.clock.counters.set(name, {
    packets: [{ protocol: 'ntpv4', result: 'corrected', count: HUGE }],
    events: {},
    excess: { upperBoundsNs, counts: counts.map(() => 0n), sumNs: 0n },
    residence: { upperBoundsNs, counts, sumNs: HUGE },
    uncounted: { upperBoundsNs, counts: counts.map(() => 0n), sumNs: 0n },
    imbalance: {
      upperBoundsNs,
      counts: upperBoundsNs.concat(Infinity).map((ns) => (ns === 4096 ? 5n : 0n)),
      sumNs: 20_000n,
    },
  });
  return api;
}

test('/healthz is 503 with the reason while a port is not attached', async () => {
  const { get, clock } = await openApi();
  expect((await get('/healthz')).statusCode).toBe(200);
  clock.problems.set('wan0', 'it is gone');
  const response = await get('/healthz');
  expect(response.statusCode).toBe(503);
  expect(response.json().detail).toBe('wan0 is not attached: it is gone');
  expect((await get('/metrics')).body).toContain('ntptc_port_attached{port="wan0"} 0\n');
});

test('a warning has its code in the API, and one series however often a port has it', async () => {
  const { get, clock } = await openApi();
  clock.warnings = ['a', 'b'].map((name) => warning('queue_without_shaper', name));

  const { state } = (await get('/v1/ports/wan0')).json();

  const [{ code, cause, cure }] = state.warningDetails;
  expect([code, `${cause}; ${cure}.`]).toEqual(['queue_without_shaper', state.warnings[0]]);
  expect((await get('/metrics')).body.match(/^ntptc_warning\{port="wan0".*/gm)).toEqual([
    'ntptc_warning{port="wan0",code="queue_without_shaper"} 1',
  ]);
});

test('/metrics is exact, cumulative and escaped', async () => {
  const { get } = await apiWith('a"\\b', [
    [256, 1n],
    [268, 2n],
    [9e10, HUGE],
  ]);
  const port = String.raw`port="a\"\\b"`;
  expect((await get('/metrics')).body.split('\n')).toEqual(
    expect.arrayContaining([
      `ntptc_packets_total{${port},protocol="ntpv4",result="corrected"} ${HUGE}`,
      `ntptc_residence_seconds_bucket{${port},le="0.000000128"} 0`,
      `ntptc_residence_seconds_bucket{${port},le="0.000000256"} 1`,
      `ntptc_residence_seconds_bucket{${port},le="0.000000512"} 3`,
      `ntptc_residence_seconds_bucket{${port},le="1.073741824"} 3`,
      `ntptc_residence_seconds_bucket{${port},le="+Inf"} ${HUGE + 3n}`,
      `ntptc_residence_seconds_count{${port}} ${HUGE + 3n}`,
      `ntptc_residence_seconds_sum{${port}} 1152921504.606846977`,
      `ntptc_uncounted_seconds_count{${port}} 0`,
    ]),
  );
});

test('/metrics has the usual series at zero, so that rate() sees their first rise', async () => {
  const { get, clock } = await apiWith('lan0', []);
  const packets = ['ntpv4', 'ptp'].flatMap((protocol) =>
    ['corrected', 'over_limit'].map((result) => ({ protocol, result, count: 0n })),
  );
  clock.counters.set('lan0', { ...clock.counters.get('lan0')!, packets });
  expect((await get('/metrics')).body.match(/protocol=.*/g)).toEqual([
    'protocol="ntpv4",result="corrected"} 0',
    'protocol="ntpv4",result="over_limit"} 0',
    'protocol="ptp",result="corrected"} 0',
  ]);
});

test('/v1/stats has exact counters and percentiles within a fine bucket', async () => {
  const { get } = await apiWith('lan0', [
    [3000, 980n],
    [40e6, 20n],
  ]);
  const response = await get('/v1/stats');
  expect(response.body).toContain(`"ntpv4":{"corrected":${HUGE}}`);
  const { count, p50Ns, p99Ns } = response.json().ports.lan0.residence;
  expect(count).toBe(1000);
  expect(Math.abs(p50Ns / 3000 - 1)).toBeLessThan(0.125);
  expect(Math.abs(p99Ns / 40e6 - 1)).toBeLessThan(0.125);
});

test('the imbalance is in /metrics, in /v1/stats and in the overview', async () => {
  const { get } = await apiWith('lan0', []);
  expect((await get('/metrics')).body.split('\n')).toEqual(
    expect.arrayContaining([
      'ntptc_imbalance_seconds_bucket{port="lan0",le="0.000002048"} 0',
      'ntptc_imbalance_seconds_bucket{port="lan0",le="0.000004096"} 5',
      'ntptc_imbalance_seconds_sum{port="lan0"} 0.000020000',
    ]),
  );
  const { imbalance } = (await get('/v1/stats')).json().ports.lan0;
  expect(imbalance).toMatchObject({ count: 5, meanNs: 4000, p50Ns: 3840 });
  const port = (await get('/v1/overview')).json().ports.find(({ name }) => name === 'lan0');
  expect(port.imbalance[upperBoundsNs.indexOf(4096)]).toBe(5);
});

test('percentiles are null before the first packet', async () => {
  const { get } = await apiWith('lan0', []);
  expect((await get('/v1/stats')).json().ports.lan0.residence).toMatchObject({ p50Ns: null });
});

test('OpenAPI describes every route, and /docs shows it', async () => {
  const { get } = await openApi();
  const { paths } = (await get('/openapi.json')).json();
  expect(Object.keys(paths).join(' ')).toBe(
    '/healthz /metrics /v1/stats /v1/verdict /v1/clients /v1/history /v1/config /v1/ports /v1/ports/{name} /v1/reload /v1/overview',
  );
  const { put } = paths['/v1/config'];
  expect(put.security).toEqual([{ token: [] }]);
  expect(put.requestBody.content['application/json'].schema.properties).toHaveProperty('ports');
  expect((await get('/docs')).body).toContain('swagger-ui');
});
