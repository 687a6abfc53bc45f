// Draws cases. Each choice is made by itself, so that each can shrink by itself. Choices that do not
// go together are left out afterwards.
import fc from 'fast-check';
import {
  devicesOf,
  PHASES,
  SIDES,
  type Case,
  type Feature,
  type Layer,
  type Port,
  type Shape,
  type Stack,
} from './case.js';
import { oneOf, SOLE } from './features/feature.js';
import { KINDS } from './features/index.js';
import { kernelHas } from './kernel.js';
import { BULK_PORT } from './traffic/streams.js';

const MAX_LAYERS = 2;
const MAX_FEATURES = 8;

/** Gives a value in so many of ten cases, and shrinks to none. */
const inTen = <T>(times: number, arbitrary: fc.Arbitrary<T>): fc.Arbitrary<T | undefined> =>
  fc.oneof(
    { withCrossShrink: true },
    { weight: 10 - times, arbitrary: fc.constant(undefined) },
    { weight: times, arbitrary },
  );
const flag = (times: number) => inTen(times, fc.constant(true));

const anyStack = (): fc.Arbitrary<Stack> =>
  fc.record({
    tun: flag(1),
    layers: inTen(
      4,
      fc.uniqueArray(oneOf<Layer>('bridge', 'macvlan', 'vxlan', 'vlan', 'bond'), {
        minLength: 1,
        maxLength: MAX_LAYERS,
      }),
    ),
    noOffload: flag(4),
  });

function possibleStack({ tun, layers, noOffload }: Stack, bridged?: boolean): Stack {
  if (tun && !bridged) return { tun };
  // A macvlan takes only frames for its own address, and a bridge cannot be a member of another.
  const isBridgeAbove = (level: number) => bridged || layers!.lastIndexOf('bridge') > level;
  const isPossible = (layer: Layer, level: number) =>
    layer === 'bond'
      ? level === 0
      : !(['bridge', 'macvlan'].includes(layer) && isBridgeAbove(level));
  return { layers: layers?.filter(isPossible), noOffload };
}

const anyShape = (): fc.Arbitrary<Shape> =>
  fc
    .record({ bridged: flag(2), lan: anyStack(), wan: anyStack() })
    .map(({ bridged, lan, wan }) => ({
      bridged,
      lan: possibleStack(lan, bridged),
      wan: possibleStack(wan, bridged),
    }));

/** A latency of a request's way in lengthens its residence, and so has its response held. */
const anyPort = (usualRole: string) =>
  fc.record({
    role: inTen(8, oneOf(...Array<string>(6).fill(usualRole), 'both', 'clients', 'servers')),
    queue: inTen(6, oneOf('20mbit', 'device', '5mbit', '1gbit')),
    ingressRate: inTen(4, oneOf('20mbit', '5mbit', '1gbit')),
    mode: inTen(2, oneOf('xdp')),
    ingressLatency: inTen(usualRole === 'clients' ? 6 : 1, oneOf('3ms', '200us', '10us')),
    estimate: flag(2),
  });

function possiblePort(
  name: string,
  shape: Shape,
  { queue, ingressRate, mode, estimate, ...port },
): Port {
  const isVeth = SIDES.some((side) => name === `${side}0` && !shape[side]?.tun);
  const facesServers = port.role === 'servers' || port.role === 'both';
  return {
    ...port,
    queue: (queue ?? ingressRate) && {
      ...(queue === 'device' ? { device: `queue-${name}` } : { rate: queue }),
      ingressRate,
    },
    mode: isVeth ? mode : undefined,
    estimate: facesServers ? estimate : undefined,
  };
}

/** A port for every device that any shape has. */
function anyPorts() {
  const tallest = { layers: Array(MAX_LAYERS) };
  const names = devicesOf({ bridged: true, lan: tallest, wan: tallest });
  const anyFor = (name: string) =>
    inTen(name.endsWith('0') ? 8 : 7, anyPort(name.startsWith('wan') ? 'servers' : 'clients'));
  return fc.record(Object.fromEntries(names.map((name) => [name, anyFor(name)])));
}

const anyGlobals = () =>
  fc.record({
    hold: inTen(1, fc.constant(false)),
    protocols: inTen(6, fc.constant({ ptp: true })),
    ptp: inTen(4, fc.constant({ twoStep: true })),
    awareServers: inTen(2, fc.constant(['198.18.0.0/16', '2001:db8::/32'])),
    exempt: inTen(2, fc.constantFrom(['0.0.0.0/0', '::/0'], ['198.18.0.0/24'])),
    observe: flag(1),
    ntpPorts: inTen(2, fc.constant([123, BULK_PORT])),
    checksum: inTen(2, oneOf('udp')),
  });

/** The device is a number until the shape is known. */
const anyFeature = () =>
  fc.oneof(
    ...Object.entries(KINDS).map(([kind, { weight, keys }]) => ({
      weight,
      arbitrary: fc.record({
        kind: fc.constant(kind),
        when: oneOf('before', 'before', 'running', 'running', 'stopped'),
        device: fc.nat(59),
        ...keys(),
      }),
    })),
  );

function possibleFeatures(drawn: Feature[], setting: Omit<Case, 'features'>): Feature[] {
  const claimed = new Map<string, string>();
  const inOrder = PHASES.flatMap((phase) => drawn.filter(({ when }) => when === phase));
  return inOrder.filter((feature) => {
    const { fits, claims } = KINDS[feature.kind];
    const wanted = Object.entries(claims?.(feature) ?? {}).map(([what, value]) => [
      `${feature.device} ${what}`,
      value,
    ]);
    const isTaken = ([what, value]: string[]) =>
      claimed.has(what) && (value === SOLE || value !== claimed.get(what));
    if (fits?.(feature, { ...setting, features: drawn }) === false || wanted.some(isTaken))
      return false;
    for (const [what, value] of wanted) claimed.set(what, value);
    return true;
  });
}

export function anyCase(): fc.Arbitrary<Case> {
  return fc
    .record({
      features: fc.array(anyFeature(), { maxLength: MAX_FEATURES, size: 'max' }),
      shape: anyShape(),
      ports: anyPorts(),
      globals: anyGlobals(),
      classic: kernelHas('tcx') ? flag(3) : fc.constant(true),
    })
    .map(({ features, shape, ports, globals, classic }) => {
      const devices = devicesOf(shape);
      const managed = devices.flatMap((name) =>
        ports[name] ? [[name, possiblePort(name, shape, ports[name])]] : [],
      );
      const setting = {
        shape,
        config: { ...globals, ports: Object.fromEntries(managed) },
        classic,
      };
      const placed = features.map((it) => ({ ...it, device: devices[it.device % devices.length] }));
      // This drops the keys without a value, as a replay would.
      return JSON.parse(
        JSON.stringify({ ...setting, features: possibleFeatures(placed, setting) }),
      );
    });
}
