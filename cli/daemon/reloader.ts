import { messageOf } from '../../control/errors.js';
import { log } from '../output.js';

/** What SIGHUP reads again, by its name in the log. */
export type Reloadables = ReadonlyMap<string, () => Promise<unknown>>;

/** Reloads one at a time. Signals that arrive during a reload add up to one more. */
export class Reloader {
  /** Why the last reload failed. */
  failure: string | undefined;
  private waiting = false;
  private closed = false;
  private running = Promise.resolve();

  constructor(private readonly parts: Reloadables) {}

  get successful(): boolean {
    return this.failure === undefined;
  }

  request(): void {
    if (this.waiting || this.closed) return;
    this.waiting = true;
    this.running = this.running.then(() => this.reload());
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.running;
  }

  /** Each part stands alone, so that a bad configuration cannot let a certificate run out. */
  private async reload(): Promise<void> {
    this.waiting = false;
    let failure: string | undefined;
    for (const [name, load] of this.parts) {
      await load().catch((error: unknown) => {
        // At once: whoever reads the warning must not find a metric that says otherwise.
        this.failure = failure ??= messageOf(error);
        log.warn(`reload failed, keeping the running ${name}: ${messageOf(error)}`);
      });
    }
    this.failure = failure;
    if (this.successful) log.info(`reloaded the ${[...this.parts.keys()].join(', ')}`);
  }
}
