import type { Clock } from '../control/clock.js';
import type { ConfigStore } from '../control/config/store.js';

/** What the routes serve. */
export interface Service {
  readonly clock: Clock;
  readonly store: ConfigStore;
  /** The outcome of the last SIGHUP. */
  readonly reload: { readonly successful: boolean; readonly failure?: string | undefined };
}
