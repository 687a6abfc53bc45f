// What the pinned counters say, judged by the daemon's own rules.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { statsOf, type CounterLayout } from '../bpf/counter-layout.js';
import { statsKey } from '../bpf/counters.js';
import { withFd } from '../bpf/descriptors.js';
import { openPinnedMap, readNote } from '../bpf/pinned.js';
import type { KernelStats } from '../clock.js';
import { countOf, quantileNs } from '../histogram.js';
import { entriesOf, type Owner } from '../kernel/parts/owner.js';
import { type Rule, RULES, unseenSoFar } from '../monitor/rules.js';
import type { PortSettings } from '../settings.js';
import { ok, warned, type Finding } from './finding.js';

/** Reads the newest pinned counters. */
export function readPinnedStats(
  { mapsDir }: Owner,
  ports: Iterable<string>,
): Map<string, KernelStats> {
  const found = new Map<string, KernelStats>();
  const [path] = entriesOf(mapsDir)
    .filter((name) => /^stats-[0-9a-f]+$/.test(name))
    .map((name) => join(mapsDir, name))
    .sort((a, b) => statSync(b).ctimeMs - statSync(a).ctimeMs);
  const note = path && readNote(`${path}-layout`);
  const map = note && openPinnedMap(path);
  if (!map) return found;
  const layout = JSON.parse(note) as CounterLayout;
  return withFd(map.fd, () => {
    for (const port of ports) {
      const totals = map.sum(statsKey(port));
      if (totals) found.set(port, statsOf(layout, totals));
    }
    return found;
  });
}

/** The counters cover all time since the port was added, so a fault may have been cured since. */
export function checkMeasured(name: string, settings: PortSettings, stats: KernelStats): Finding[] {
  const subject = { name, settings, stats, unseen: unseenSoFar(stats) };
  const judge = (check: string, rule: Rule): Finding[] => {
    const warning = rule.judge(rule.read(subject).map(Number), subject);
    if (warning === undefined) return [];
    const verdict = warned(warning);
    return [
      { check, port: name, ...verdict, message: `${verdict.message} (in all traffic so far)` },
    ];
  };
  const { uncounted, ...others } = RULES;
  const findings = judge('uncounted', uncounted);
  const p90Ns = quantileNs(stats.uncounted, 0.9);
  if (findings.length === 0 && p90Ns !== null) {
    const packets = `${countOf(stats.uncounted)} packets so far`;
    const verdict = ok(
      `nine tenths of ${packets} reached the driver within ${Math.ceil(p90Ns / 1000)} µs`,
    );
    findings.push({ check: 'uncounted', port: name, ...verdict });
  }
  return findings.concat(Object.values(others).flatMap((rule) => judge('traffic', rule)));
}
