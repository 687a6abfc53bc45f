import * as common from '@grafana/grafana-foundation-sdk/common';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import * as heatmap from '@grafana/grafana-foundation-sdk/heatmap';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stat from '@grafana/grafana-foundation-sdk/stat';
import * as timeline from '@grafana/grafana-foundation-sdk/statetimeline';
import * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';

const DATASOURCE = { type: 'prometheus', uid: '${datasource}' };
const ROUTER = 'instance=~"$router"';
const SELECTED = `${ROUTER},port=~"$port"`;
const PORT = '{{instance}} {{port}}';
const PERCENTILES = [50, 90, 99];

function rate(metric: string, ...filters: string[]): string {
  return `rate(${metric}{${[SELECTED, ...filters].join()}}[$__rate_interval])`;
}

function query(expr: string, legend: string, refId = 'A'): prometheus.DataqueryBuilder {
  return new prometheus.DataqueryBuilder().expr(expr).legendFormat(legend).refId(refId);
}

function thresholds(base: string, from: number, above: string): dashboard.ThresholdsConfigBuilder {
  return new dashboard.ThresholdsConfigBuilder().mode(dashboard.ThresholdsMode.Absolute).steps([
    { value: null, color: base },
    { value: from, color: above },
  ]);
}

function selector(name: string, label: string, values: string): dashboard.QueryVariableBuilder {
  return new dashboard.QueryVariableBuilder(name)
    .label(label)
    .datasource(DATASOURCE)
    .query(values)
    .refresh(dashboard.VariableRefresh.OnTimeRangeChanged)
    .sort(dashboard.VariableSort.AlphabeticalAsc)
    .multi(true)
    .includeAll(true)
    .allValue('.+')
    .current({ text: 'All', value: '$__all' });
}

function figure(title: string, expr: string, colourAboveZero: string): stat.PanelBuilder {
  return new stat.PanelBuilder()
    .title(title)
    .datasource(DATASOURCE)
    .withTarget(query(expr, title))
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']))
    .thresholds(thresholds('green', 1, colourAboveZero))
    .span(6)
    .height(4);
}

function graph(title: string, description: string, unit: string): timeseries.PanelBuilder {
  return new timeseries.PanelBuilder()
    .title(title)
    .description(description)
    .datasource(DATASOURCE)
    .unit(unit)
    .legend(new common.VizLegendOptionsBuilder().showLegend(true))
    .span(12)
    .height(8);
}

function percentiles(title: string, description: string, metric: string): timeseries.PanelBuilder {
  const buckets = `sum by (le) (${rate(`${metric}_bucket`)})`;
  return graph(title, description, 's')
    .scaleDistribution(
      new common.ScaleDistributionConfigBuilder().type(common.ScaleDistribution.Log).log(10),
    )
    .targets(
      PERCENTILES.map((p) => query(`histogram_quantile(${p / 100}, ${buckets})`, `p${p}`, `p${p}`)),
    );
}

function residenceHeatmap(): heatmap.PanelBuilder {
  const buckets = `sum by (le) (${rate('ntptc_residence_seconds_bucket')})`;
  return new heatmap.PanelBuilder()
    .title('Residence time')
    .description('How long corrected packets stayed: the error that was taken out.')
    .datasource(DATASOURCE)
    .withTarget(query(buckets, '{{le}}').format(prometheus.PromQueryFormat.Heatmap))
    .calculate(false)
    .color(new heatmap.HeatmapColorOptionsBuilder().scheme('Viridis').steps(64))
    .filterValues(new heatmap.FilterValueRangeBuilder().le(1e-9))
    .yAxis(new heatmap.YAxisConfigBuilder().unit('s'))
    .span(12)
    .height(8);
}

function portHealth(): timeline.PanelBuilder {
  const options = {
    0: { text: 'not attached', color: 'red' },
    1: { text: 'attached', color: 'green' },
  };
  return new timeline.PanelBuilder()
    .title('Port health')
    .datasource(DATASOURCE)
    .withTarget(query(`ntptc_port_attached{${SELECTED}}`, PORT))
    .mappings([{ type: dashboard.MappingType.ValueToText, options }])
    .span(24)
    .height(8);
}

/** One dashboard for a fleet: a router is a Prometheus `instance`. */
export function buildDashboard(): dashboard.Dashboard {
  const corrected = rate('ntptc_packets_total', 'result="corrected"');
  const skipped = rate('ntptc_packets_total', 'result!~"corrected|held"');
  const toHold = rate('ntptc_packets_total', 'result=~"held|overdue|over_budget|cannot_hold"');
  const repairs = `sum(increase(ntptc_port_repairs_total{${SELECTED}}[$__range]))`;
  const panels = [
    figure('Clients that gain', `sum(ntptc_clients{${ROUTER},state="gaining"})`, 'green'),
    figure('Ports not attached', `sum(1 - ntptc_port_attached{${SELECTED}})`, 'red'),
    figure('Warnings', `sum(ntptc_port_warnings{${SELECTED}})`, 'orange'),
    figure('Repairs', repairs, 'orange').decimals(0),
    graph(
      'Corrected rate',
      'Timing packets that left with their residence time.',
      'pps',
    ).withTarget(query(`sum by (instance, port) (${corrected})`, PORT)),
    graph(
      'Skips by reason',
      'Timing packets that left neither corrected nor held, including the requests of held responses.',
      'pps',
    ).withTarget(
      query(
        `sum by (result) (${skipped}) and sum by (result) (ntptc_packets_total{${SELECTED}}) > 0`,
        '{{result}}',
      ),
    ),
    residenceHeatmap(),
    percentiles('Residence percentiles', 'Exact to a factor of two.', 'ntptc_residence_seconds'),
    percentiles(
      'Uncounted percentiles',
      'Time from a correction until the driver has the packet: the error that remains.',
      'ntptc_uncounted_seconds',
    ),
    graph('Uncounted p99 by port', 'A port that stands out needs a queue.', 's').withTarget(
      query(`histogram_quantile(0.99, ${rate('ntptc_uncounted_seconds_bucket')})`, PORT),
    ),
    portHealth(),
    graph(
      'Holds by result',
      'Responses that may not be changed. Those held stayed as long as their request.',
      'pps',
    ).withTarget(query(`sum by (result) (${toHold})`, '{{result}}')),
    percentiles(
      'Imbalance percentiles',
      "How far the residence of those responses differed from their request's. Half of it is an error in the offset.",
      'ntptc_imbalance_seconds',
    ),
    percentiles(
      'Excess percentiles',
      'Queueing beyond the uplink, as in a modem. Half of it is an error in the offset, unless an estimate takes it out.',
      'ntptc_excess_seconds',
    ),
    graph(
      'Estimates by outcome',
      "Plain clients' responses on ports with an estimate. Those under up and down were corrected.",
      'pps',
    ).withTarget(query(`sum by (outcome) (${rate('ntptc_estimates_total')})`, '{{outcome}}')),
    graph(
      'Clients',
      'Addresses seen in the last hour. "ntptc clients" says why some do not gain.',
      'short',
    ).withTarget(query(`sum by (state) (ntptc_clients{${ROUTER}})`, '{{state}}')),
    graph(
      'Packets missed',
      'Left uncorrected for lack of a role, or not seen again at the driver.',
      'pps',
    ).targets([
      query(rate('ntptc_without_role_total'), `${PORT} without a role`, 'role'),
      query(rate('ntptc_unseen_total'), `${PORT} unseen`, 'unseen'),
    ]),
  ];
  const builder = new dashboard.DashboardBuilder('ntptc')
    .uid('ntptc')
    .tags(['ntp', 'ntptc'])
    .refresh('30s')
    .time({ from: 'now-6h', to: 'now' })
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .variables([
      new dashboard.DatasourceVariableBuilder('datasource').label('Source').type('prometheus'),
      selector('router', 'Router', 'label_values(ntptc_port_attached, instance)'),
      selector('port', 'Port', 'label_values(ntptc_port_attached{instance=~"$router"}, port)'),
    ]);
  panels.forEach((panel, index) => builder.withPanel(panel.id(index + 1)));
  return builder.build();
}
