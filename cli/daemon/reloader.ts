import { messageOf } from '../../control/errors.js';
import { log } from '../output.js';

/** What a reload reads again, by its name in the log. `author` is who asked for it. */
export type Reloadables = ReadonlyMap<string, (author: string) => Promise<unknown>>;

/** Reloads one at a time. Requests that arrive during a reload add up to one more. */
export class Reloader {
  /** Why the last reload failed. */
  failure: string | undefined;
  private waiting = false;
  private closed = false;
  private running = Promise.resolve<string | undefined>(undefined);

  constructor(private readonly parts: Reloadables) {}

  get successful(): boolean {
    return this.failure === undefined;
  }

  /** Resolves when a reload that began after this call has ended, with the reason if it failed. */
  async request(author: string): Promise<string | undefined> {
    if (this.closed) return 'the daemon is stopping; it reads its files when it next starts';
    if (!this.waiting) this.running = this.running.then(() => this.reload(author));
    this.waiting = true;
    return this.running;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.running;
  }

  /** Each part stands alone, so that a bad configuration cannot let a certificate run out. */
  private async reload(author: string): Promise<string | undefined> {
    this.waiting = false;
    let failure: string | undefined;
    for (const [name, load] of this.parts) {
      await load(author).catch((error: unknown) => {
        // At once: whoever reads the warning must not find a metric that says otherwise.
        this.failure = failure ??= messageOf(error);
        log.warn(`reload failed, keeping the running ${name}: ${messageOf(error)}`);
      });
    }
    this.failure = failure;
    if (this.successful) log.info(`reloaded the ${[...this.parts.keys()].join(', ')}`);
    return failure;
  }
}
