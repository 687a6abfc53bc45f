import type { Clock, PortState } from '../control/clock.js';
import type { ConfigStore } from '../control/config/store.js';

/** What the routes serve. */
export interface Service {
  readonly clock: Clock;
  readonly store: ConfigStore;
  /** The outcome of the last SIGHUP. */
  readonly reload: { readonly successful: boolean };
}

/** The state of a port that the clock does not list, as happens while a change removes it. */
export const UNKNOWN_STATE: PortState = {
  attached: false,
  problem: 'a change is in progress',
  repairs: 0,
  warnings: [],
};
