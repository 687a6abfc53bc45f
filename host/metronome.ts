import type { Pace } from './ntp/pace.js';

/** Timers fire late, so a beat makes up for that. After a longer stall it does not burst. */
const MAX_CATCH_UP_MS = 4;

/** Calls `beat` at once and then at a pace that may change, until the pace or `stop` ends it. */
export class Metronome {
  private timer: NodeJS.Timeout | undefined;
  private lastBeatMs = performance.now();

  constructor(
    private readonly pace: Pace,
    private readonly beat: () => void,
  ) {
    this.timer = setTimeout(() => this.tick(performance.now()));
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private tick(dueMs: number): void {
    this.lastBeatMs = Math.max(dueMs, performance.now() - MAX_CATCH_UP_MS);
    this.beat();
    if (this.timer) this.wait();
  }

  private wait(): void {
    const { intervalMs } = this.pace;
    const dueMs = this.lastBeatMs + intervalMs;
    const wake = (): void => {
      if (this.pace.stopped) this.stop();
      else if (this.pace.intervalMs > intervalMs) this.wait();
      else this.tick(dueMs);
    };
    this.timer = setTimeout(wake, Math.max(0, dueMs - performance.now()));
  }
}
