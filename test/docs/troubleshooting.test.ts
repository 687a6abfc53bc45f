import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { GIVEN_UP, MEASURED, SET_UP } from '../../control/warnings/catalogue.js';

it('has a section for each code, under the heading of its kind, and for no other', () => {
  const [, ...kinds] = readFileSync('docs/guide/troubleshooting.md', 'utf8').split(/^## /m);
  const codes = kinds.map((text) => [...text.matchAll(/^### (.*)\n\n\w/gm)].map(([, it]) => it));
  expect(codes).toEqual([GIVEN_UP, SET_UP, MEASURED].map(Object.keys));
});

it('has an alert for exactly the codes that say what is switched off', () => {
  const alerts = readFileSync('deploy/prometheus/alerts.yaml', 'utf8');
  const codes = /ntptc_warning\{code=~"(.*)"/.exec(alerts)![1].split('|');
  expect(codes).toEqual(Object.keys(GIVEN_UP));
});
