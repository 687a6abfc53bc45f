import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import type { Client, Clock, PortStats } from '../../../control/clock.js';
import { ConfigFile } from '../../../control/config/file.js';
import { ConfigStore } from '../../../control/config/store.js';
import { OperatorError } from '../../../control/errors.js';
import type { Settings } from '../../../control/settings.js';
import { portWarnings, type Warning } from '../../../control/warnings/index.js';

export const SAMPLE = `# Edge router
version: 1
maxCorrection: 1s          # generous
fieldType: 0xF506
protocols: { ntpv4: true }

ports:
    lan0:
        id: 7              # rack 7
        ingressLatency: -1.5µs

    # The uplink
    wan0:
        queue: { rate: 95Mbit }  # just under the line
    eth2:   # spare
# end
`;

/** Records what is applied. It has every interface but `missing0`. */
export class FakeClock implements Clock {
  applied: Settings[] = [];
  counters = new Map<string, PortStats>();
  problems = new Map<string, string>();
  seen: Client[] = [];
  warnings: Warning[] = [];
  duringApply = () => {};

  async apply(settings: Settings) {
    await new Promise(setImmediate);
    if (settings.ports.has('missing0')) {
      throw new OperatorError('missing0: no such interface', { key: ['ports', 'missing0'] });
    }
    this.duringApply();
    this.applied.push(settings);
  }

  get settings() {
    return this.applied.at(-1)!;
  }

  ports() {
    return new Map(
      [...this.settings.ports].map(([name, { id }]) => {
        const problem = this.problems.get(name);
        return [
          name,
          { attached: !problem, problem, id, repairs: 0, ...portWarnings(this.warnings) },
        ];
      }),
    );
  }

  lastHour() {
    return new Map();
  }

  clients() {
    return this.seen;
  }

  history() {
    return { stepSeconds: 10, steps: [] };
  }

  eachStats() {
    return this.stats().entries();
  }

  stats() {
    return this.counters;
  }

  async close() {}
}

export function tempFile(content: string | Buffer) {
  const folder = mkdtempSync(join(tmpdir(), 'ntptc-config-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'ntptc.yaml');
  writeFileSync(path, content);
  return path;
}

export async function openStore(path: string) {
  const clock = new FakeClock();
  const file = await ConfigFile.read(path);
  const logged: string[] = [];
  const audit = (line: string) => void logged.push(line);
  return { clock, logged, store: await ConfigStore.open(clock, file.resolve(), { file, audit }) };
}
