import fc from 'fast-check';
import type { Lab, Namespace } from '../../../lab/index.js';
import type { Case, Feature, Port } from '../case.js';
import { kernelHas } from '../kernel.js';
import type { Network } from '../network/network.js';
import { SELECTIONS, type Stream } from '../traffic/streams.js';

/** So many packets of a stream were seen like this, such as with a certain mark. */
export interface Sighting {
  /** Absent if the observer cannot tell streams apart. */
  readonly stream?: Stream;
  readonly context: string;
  readonly count: number;
}

/** Tells all that a feature has seen so far. */
export type Observer = () => Sighting[];

export interface Site {
  readonly lab: Lab;
  readonly network: Network;
  readonly router: Namespace;
  /** The feature's place in its case, from 1. It makes names, and orders filters and chains. */
  readonly serial: number;
}

/** The value of a claim that no second feature can share. */
export const SOLE = 'sole';

/** A kind of feature, whose own keys are `Keys`. */
export interface Kind<Keys = Record<string, unknown>> {
  /** How often it is drawn, in proportion. */
  readonly weight: number;
  keys(): { [Key in keyof Keys]: fc.Arbitrary<Keys[Key]> };
  /** Whether an operator could have it. It is left out of a case if not. */
  fits?(feature: Feature & Keys, setting: Case): boolean;
  /** What it needs of its device. It is left out if an earlier feature needs something else. */
  claims?(feature: Feature & Keys): Record<string, string>;
  /** ntptc's ports on the devices that it makes. */
  ports?(feature: Feature & Keys): Record<string, Port>;
  apply(feature: Feature & Keys, site: Site): Observer | undefined;
}

/** One of the choices that the kernel has. A failure shrinks towards the first. */
export const oneOf = <const T extends string>(...choices: T[]): fc.Arbitrary<T> =>
  fc.constantFrom(...choices.filter(kernelHas));

export const anySelection = () =>
  oneOf(...(Object.keys(SELECTIONS) as (keyof typeof SELECTIONS)[]));

/** Leaves numbers free between filters, as ntptc's guide asks. */
export const preferenceOf = ({ serial }: Site): number => 10 * serial;

/** A device has room for one of these two qdiscs. If ntptc has put the other there, that has to go. */
export function addFilterQdisc({ router }: Site, device: string, kind: 'clsact' | 'ingress'): void {
  try {
    router.tc(`qdisc replace dev ${device} ${kind}`);
  } catch {
    const other = kind === 'clsact' ? 'ingress' : 'clsact';
    router.tc(`qdisc del dev ${device} ${other}`, `qdisc add dev ${device} ${kind}`);
  }
}

/** Slow enough for a backlog, with room for all of it. */
export const SHAPER = 'tbf rate 10mbit burst 3kb limit 1mb';

export function describeContext(hasSocket: boolean, mark: number, priority: number): string {
  const hex = (value: number) => `0x${value.toString(16)}`;
  return `${hasSocket ? 'socket' : 'no socket'}, mark ${hex(mark)}, priority ${hex(priority)}`;
}
