import type { PortState } from '../control/clock.js';
import type { Config, PortConfig } from '../control/config/schema.js';
import { own } from '../control/config/shape.js';
import { isPattern } from '../control/settings.js';

export type PortView = PortConfig & { state: PortState & { matches?: string[] } };
type States = ReadonlyMap<string, PortState>;

/** The state of a port that the clock does not list, as happens while a change removes it. */
const UNKNOWN_STATE: PortState = {
  attached: false,
  problem: 'a change is in progress',
  repairs: 0,
  warnings: [],
  warningDetails: [],
};

/** The settings under this name, or else those of the pattern that the interface matches. */
export function settingsOf(config: Config, states: States, name: string): PortConfig | undefined {
  return own(config.ports, name) ?? own(config.ports, states.get(name)?.pattern ?? name);
}

export function portView(config: Config, states: States, name: string): PortView | undefined {
  const settings = settingsOf(config, states, name);
  if (!settings) return undefined;
  const state = states.get(name);
  if (state || !isPattern(name)) return { ...settings, state: state ?? UNKNOWN_STATE };
  const matching = [...states].filter(([, { pattern }]) => pattern === name);
  const attached = matching.every(([, it]) => it.attached);
  return {
    ...settings,
    state: {
      attached,
      repairs: 0,
      warnings: [],
      warningDetails: [],
      matches: matching.map(([it]) => it),
    },
  };
}

/** The real interfaces: those that are named, and those that match a pattern. */
export function portViews(config: Config, states: States): [name: string, view: PortView][] {
  const named = Object.keys(config.ports ?? {}).filter((name) => !isPattern(name));
  return [...new Set([...named, ...states.keys()])].flatMap((name) => {
    const view = portView(config, states, name);
    return view ? [[name, view]] : [];
  });
}
