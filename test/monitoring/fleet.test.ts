import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { Endpoint } from '../../host/udp/endpoint.js';
import { httpRequest } from '../../lab/ntptc/http.js';
import { Daemon, Lab, series, waitFor, type Namespace } from '../../lab/index.js';
import { stockCommand } from '../../lab/stock/packages.js';
import { request, responseTo } from '../network/support/exchange.js';
import { correctionField, mac, ntp, ntpHeader } from '../../lab/packets/ntp-packets.js';
import { promtool } from './promtool.js';

const DASHBOARD = JSON.parse(readFileSync('deploy/grafana/ntptc.json', 'utf8'));
const PROMETHEUS_PORT = 9090;
const MAX_SENDS = 3000;

const lab = new Lab();
afterAll(() => lab.close());

let monitor: Namespace;
let targets: string[];
let metrics: string;

beforeAll(async () => {
  const { client, server, routers } = series(lab, 2);
  const readToken = join(lab.dir, 'read-token');
  const args = ['--listen', '0.0.0.0:9123', '--insecure', '--read-token-file', readToken];
  // wan0 has both roles, so that it has every kind of figure.
  const ports = { lan0: { role: 'both' }, wan0: { role: 'both' } };
  const daemons = [];
  for (const { ns } of routers) {
    const daemon = new Daemon(ns, { measureUncounted: true, ports }, { args, healthy: false });
    await daemon.start();
    daemons.push(daemon);
  }

  const sender = lab.own(client.ns.enter(() => new Endpoint({ address: client.ipv4 })));
  const sink = lab.own(server.ns.enter(() => new Endpoint({ address: server.ipv4, port: 123 })));
  const keyedClient = lab.own(server.ns.enter(() => new Endpoint({ address: server.ipv4 })));
  const keyedServer = lab.own(
    client.ns.enter(() => new Endpoint({ address: client.ipv4, port: 123 })),
  );
  keyedServer.listen(({ data, from }) => keyedServer.send(keyedResponseTo(data), from));
  sink.listen(({ data, from }) => sink.send(responseTo(data), from));
  let sends = 0;
  const traffic = setInterval(() => {
    if (++sends === MAX_SENDS) clearInterval(traffic);
    for (const packet of [request(), ntp(correctionField()), request({}, mac(20))])
      sender.send(packet, sink.local);
    keyedClient.send(ntp(mac(20)), keyedServer.local);
  }, 20);
  lab.defer(() => clearInterval(traffic));

  monitor = client.ns;
  targets = routers.map(({ lan }) => `${lan.ipv4}:9123`);
  const job = {
    job_name: 'ntptc',
    scrape_interval: '250ms',
    authorization: { credentials_file: readToken },
    static_configs: [{ targets }],
  };
  const config = join(lab.dir, 'prometheus.yaml');
  writeFileSync(config, stringify({ scrape_configs: [job] }));
  monitor.spawn(
    ...stockCommand('prometheus'),
    `--config.file=${config}`,
    `--storage.tsdb.path=${join(lab.dir, 'tsdb')}`,
    `--web.listen-address=127.0.0.1:${PROMETHEUS_PORT}`,
  );
  await waitFor('both routers to be scraped a few times', async () => {
    const scraped = await ask('count_over_time(ntptc_port_attached{port="wan0"}[1m]) > 3').catch(
      () => [],
    );
    return scraped.length === 2;
  });
  metrics = (await daemons[0]!.request('GET', '/metrics')).text;
}, 120_000);

/** Echoes the request's transmit timestamp as the origin timestamp. */
function keyedResponseTo(asked: Buffer): Buffer {
  const header = ntpHeader({ mode: 4 });
  asked.copy(header, 24, 40, 48);
  return Buffer.concat([header, mac(20)]);
}

/** Fills in Grafana's variables, and returns the series that have a number. */
async function ask(expr: string, router = '.+', port = '.+') {
  const query = expr
    .replaceAll('$router', router)
    .replaceAll('$port', port)
    .replace(/\$__(rate_interval|range)/g, '1m');
  const path = `/api/v1/query?${new URLSearchParams({ query })}`;
  const answer = (await httpRequest(monitor, PROMETHEUS_PORT, { method: 'GET', path })).json();
  expect(answer.status, JSON.stringify(answer)).toBe('success');
  return answer.data.result.filter(({ value }) => Number.isFinite(Number(value[1])));
}

const hasData = async (...query: Parameters<typeof ask>) => (await ask(...query)).length > 0;

it.each(DASHBOARD.panels)(
  'the panel $title has data for the fleet and for a port',
  async (panel) => {
    expect(panel.targets).not.toHaveLength(0);
    for (const { expr } of panel.targets) {
      // A rate has a value only once two scrapes have seen its series.
      await waitFor(`data for ${expr}`, () => hasData(expr));
      for (const router of targets) {
        await waitFor(`data from ${router} for ${expr}`, () => hasData(expr, router, 'wan0'));
      }
      expect(await ask(expr, 'no-such-router'), expr).toHaveLength(0);
    }
  },
);

it('the selectors offer both routers and their ports', async () => {
  const offered = [];
  for (const { query } of DASHBOARD.templating.list.filter(({ type }) => type === 'query')) {
    const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query)!;
    const values = await ask(`count by (${label}) (${selector})`);
    offered.push(values.map(({ metric }) => metric[label!]).sort());
  }
  expect(offered).toEqual([targets, ['lan0', 'wan0']]);
});

it('promtool finds the metrics clean', () => {
  expect(metrics).toContain('ntptc_residence_seconds_bucket');
  expect(promtool(['check', 'metrics'], metrics)).toBe('');
});
