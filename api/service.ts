import type { Clock } from '../control/clock.js';
import type { ConfigStore } from '../control/config/store.js';

/** What the routes serve. */
export interface Service {
  readonly clock: Clock;
  readonly store: ConfigStore;
  readonly reload: {
    /** The outcome of the last reload. */
    readonly successful: boolean;
    readonly failure?: string | undefined;
    /** Reloads, and resolves with the reason if that fails. */
    request(author: string): Promise<string | undefined>;
  };
}
