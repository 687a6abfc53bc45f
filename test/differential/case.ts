// One case of the test, as plain data: it is printed as JSON, and can be replayed from that.

export const SIDES = ['lan', 'wan'] as const;
export type Side = (typeof SIDES)[number];
export type Layer = 'bond' | 'bridge' | 'macvlan' | 'vlan' | 'vxlan';

/** The router's devices towards one host: `lan0` is on the wire, `lan1` the first layer on it. */
export interface Stack {
  readonly tun?: boolean;
  readonly layers?: readonly Layer[];
  /** Checksums and VLAN tags are put into the frame before it reaches the wire. */
  readonly noOffload?: boolean;
}

/** Routes between the two stacks, or joins them in `br0`. */
export interface Shape extends Partial<Record<Side, Stack>> {
  readonly bridged?: boolean;
}

/** Before ntptc starts, while its daemon runs, or after that has stopped. */
export const PHASES = ['before', 'running', 'stopped'] as const;
export type Phase = (typeof PHASES)[number];

/** Something that the operator has set up. `features/` says what the other keys of a kind mean. */
export interface Feature {
  readonly kind: string;
  readonly when: Phase;
  readonly device: string;
  readonly [key: string]: unknown;
}

export interface Port {
  readonly role?: string;
  readonly queue?: {
    readonly rate?: string;
    readonly device?: string;
    readonly ingressRate?: string;
  };
  readonly [key: string]: unknown;
}

export interface Case {
  readonly shape: Shape;
  /** As in the configuration file. */
  readonly config: {
    readonly ports: Readonly<Record<string, Port>>;
    readonly protocols?: { readonly ptp?: boolean };
    readonly [key: string]: unknown;
  };
  /** ntptc attaches with classic filters, and not with tcx. */
  readonly classic?: boolean;
  /** In the order in which they are applied. */
  readonly features: readonly Feature[];
}

/** The devices of one side, from the wire upwards. */
export function stackOf(shape: Shape, side: Side): string[] {
  const layers = shape[side]?.layers ?? [];
  return Array.from({ length: 1 + layers.length }, (_, level) => `${side}${level}`);
}

export function devicesOf(shape: Shape): string[] {
  return [...stackOf(shape, 'wan'), ...stackOf(shape, 'lan'), ...(shape.bridged ? ['br0'] : [])];
}

export const isTun = (shape: Shape, device: string): boolean =>
  SIDES.some((side) => device === `${side}0` && shape[side]?.tun);

export function describeFeature({ kind, when, device, ...rest }: Feature): string {
  const details = Object.entries(rest).map(([key, value]) => `${key} ${value}`);
  return `${kind} on ${device} (${[when, ...details].join(', ')})`;
}

export function describeCase({ shape, config, classic, features }: Case): string {
  const { ports, ...globals } = config;
  return [
    `network  ${JSON.stringify(shape)}`,
    `ntptc    ${JSON.stringify(globals)}, attached with ${classic ? 'classic filters' : 'tcx'}`,
    ...Object.entries(ports).map(([name, port]) => `port     ${name} ${JSON.stringify(port)}`),
    ...features.map((feature) => `feature  ${describeFeature(feature)}`),
  ].join('\n');
}
