import { measureExchanges } from '../measure/exchanges.js';
import { formatDuration } from '../../host/format.js';
import type { Stage } from './stage.js';
import type { OffsetErrors } from './summary.js';

const INTERVAL_MS = 20;

/** Measures with the client of `ntptc probe`, which sees the corrections and applies them itself. */
export async function measureOwnHosts(
  stage: Stage,
  seconds: number,
): Promise<{ raw: OffsetErrors; corrected: OffsetErrors; tally: string }> {
  const count = Math.ceil((seconds * 1000) / INTERVAL_MS);
  stage.step(`Making ${count} exchanges as "ntptc probe", which reads the Correction Field`);
  const samples = await measureExchanges(stage.topology.client, stage.topology.server, {
    count,
    intervalMs: INTERVAL_MS,
    onSample({ rawOffsetNs, offsetNs }, index) {
      const [raw, corrected] = [rawOffsetNs, offsetNs].map((ns) =>
        formatDuration(Number(ns)).padStart(8),
      );
      stage.terminal.progress((index + 1) / count, `offset ${raw}, corrected ${corrected}`);
    },
  });
  const good = samples.filter((sample) => sample.corrected && sample.originCorrectionNs > 0n);
  if (good.length === 0) {
    throw new Error(`${samples.length} of ${count} requests were answered, and none corrected`);
  }
  return {
    raw: { label: 'probe, raw', valuesNs: samples.map((s) => Number(s.rawOffsetNs)) },
    corrected: { label: 'probe, corrected', valuesNs: samples.map((s) => Number(s.offsetNs)) },
    tally: `${good.length} of ${count} exchanges were corrected.`,
  };
}
