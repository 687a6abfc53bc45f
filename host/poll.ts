import type { NtpClient } from './client.js';
import { Metronome } from './metronome.js';
import { Pace } from './ntp/pace.js';
import type { Outcome } from './outcome.js';

export interface PollOptions {
  readonly intervalMs: number;
  /** Without it, polling goes on until `signal` or the server ends it. */
  readonly count?: number;
  /** Gives up if the server demands a longer interval than this. */
  readonly maxIntervalMs?: number;
  readonly signal?: AbortSignal;
  /** `sequence` counts from 1 in the order of sending; `intervalMs` is the pace from now on. */
  readonly onOutcome: (outcome: Outcome, sequence: number, intervalMs: number) => void;
}

export type PollEnd = 'done' | 'aborted' | 'denied' | 'too-slow';

/**
 * Makes exchanges at a steady pace, and obeys kisses. They overlap: a client that waited for each
 * response would send most of its requests just after the queue had drained.
 */
export async function poll(client: NtpClient, options: PollOptions): Promise<PollEnd> {
  const { intervalMs, count = Infinity, maxIntervalMs = Infinity, signal, onOutcome } = options;
  if (signal?.aborted) return 'aborted';
  if (count < 1) return 'done';
  const pace = new Pace(intervalMs);
  let [started, finished, ended] = [0, 0, false];
  return new Promise((resolve, reject) => {
    const stop = (): void => {
      ended = true;
      metronome.stop();
      signal?.removeEventListener('abort', abort);
    };
    const end = (reason: PollEnd): void => {
      stop();
      resolve(reason);
    };
    const abort = (): void => end('aborted');
    const run = async (sequence: number): Promise<void> => {
      const sentAtMs = performance.now();
      const outcome = await client.exchange();
      if (ended) return;
      if (outcome.kind === 'kiss') pace.kissed(outcome, sentAtMs, performance.now());
      if (outcome.kind === 'sample') pace.answered();
      onOutcome(outcome, sequence, pace.intervalMs);
      if (pace.stopped) end('denied');
      else if (++finished === count) end('done');
      else if (pace.intervalMs > maxIntervalMs) end('too-slow');
    };
    const metronome = new Metronome(pace, () => {
      if (++started === count) metronome.stop();
      run(started).catch((error: Error) => {
        stop();
        reject(error);
      });
    });
    signal?.addEventListener('abort', abort);
  });
}
