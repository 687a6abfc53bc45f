import { LRUCache } from 'lru-cache';
import type { Measurement, Outcome } from '../../host/index.js';
import { log } from '../output.js';

const REPEAT_MS = 600_000;
const MAX_SOURCES = 1024;

const UNCORRECTED = {
  no_field: 'ignores the Correction Field',
  over_limit: 'sent a correction above --max-correction, so the field is ignored',
  negative_delay: 'sent corrections that would make the delay negative, so the field is ignored',
};

/** Explains outcomes on standard error: each kind when it first occurs, and seldom after that. */
export class Notices {
  private readonly sources = new LRUCache<string, Map<string, number>>({
    max: MAX_SOURCES,
    memoMethod: () => new Map(),
  });

  constructor(private readonly options: { readonly roundTrip: boolean }) {}

  consider(outcome: Outcome, source: string): void {
    const saidAtMs = this.sources.memo(source);
    const say = (kind: string, text: string): void => {
      const nowMs = performance.now();
      if (nowMs - (saidAtMs.get(kind) ?? -Infinity) < REPEAT_MS) return;
      saidAtMs.set(kind, nowMs);
      log.warn(`${source} ${text}`);
    };
    if (outcome.kind === 'sample') this.considerSample(outcome, say, saidAtMs.has('left-out'));
    else if (outcome.kind === 'unsynchronized') {
      say(outcome.kind, 'is unsynchronised or contradicts itself, so its time is not used');
    } else if (outcome.kind === 'kiss') {
      const demand = outcome.code === 'RATE' ? 'slowing down' : 'sending it no more';
      say(outcome.code, `sent the kiss-o'-death ${outcome.code}; ${demand}`);
    } else if (outcome.cause) say('unreachable', `cannot be reached: ${outcome.cause}`);
    else say(outcome.kind, 'did not answer a request in time');
  }

  private considerSample(
    measurement: Measurement,
    say: (kind: string, text: string) => void,
    hadLeftOut: boolean,
  ): void {
    const { reason, originId, pathId } = measurement.sample;
    const { roundTrip } = this.options;
    if (measurement.fieldLeftOut) {
      say('left-out', 'was silent until the Correction Field was left out; measuring uncorrected');
    } else if (reason === 'no_field' && !roundTrip) {
      say(reason, 'sends no Correction Field; measuring uncorrected');
    } else if (reason) say(reason, `${UNCORRECTED[reason]}; measuring uncorrected`);
    if (reason !== 'no_field' && hadLeftOut) {
      say('restored', 'answers with the Correction Field after all');
    }
    if (roundTrip && originId !== pathId) {
      say(
        'asymmetric',
        `is on an asymmetric path: Origin ID ${originId} and Path ID ${pathId} differ`,
      );
    }
    if (measurement.sendTimeEstimated) {
      say('estimated', 'is reached by a driver without transmit timestamps; expect less accuracy');
    }
  }
}
