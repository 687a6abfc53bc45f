/** Runs a step again and again, without keeping the process alive. The interval may change. */
export class Ticker {
  private timer: NodeJS.Timeout | undefined;
  private waitMs = 0;

  constructor(
    private readonly intervalMs: () => number,
    private readonly step: () => void,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.setTimer();
  }

  /** Restarts the timer if the interval has become shorter than the one now being waited for. */
  followInterval(): void {
    if (this.timer && this.intervalMs() < this.waitMs) this.setTimer();
  }

  close(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private setTimer(): void {
    clearTimeout(this.timer);
    this.waitMs = this.intervalMs();
    this.timer = setTimeout(() => this.run(), this.waitMs).unref();
  }

  private run(): void {
    try {
      this.step();
    } catch (error) {
      this.onFailure(error);
    }
    this.setTimer();
  }
}
