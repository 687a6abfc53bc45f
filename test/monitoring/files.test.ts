import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { buildDashboard } from '../../deploy/dashboard/dashboard.js';
import { promtool } from './promtool.js';

it('ships the dashboard that its source builds; "make dashboard" renews it', () => {
  const shipped = JSON.parse(readFileSync('deploy/grafana/ntptc.json', 'utf8'));
  expect(shipped).toEqual(JSON.parse(JSON.stringify(buildDashboard())));
});

it('ships a valid Prometheus configuration', () => {
  expect(promtool(['check', 'config', 'deploy/prometheus/prometheus.yaml'])).toMatch(/rules found/);
});

it('raises each alert on its fault, and none on a healthy router', () => {
  expect(promtool(['test', 'rules', 'test/monitoring/alerts.test.yaml'])).toMatch(/SUCCESS/);
});
