import type { PortState } from '../../clock.js';
import { facesServers } from '../../settings.js';
import { datapathPorts, expectedExtras, type PortEntry } from './datapath-ports.js';
import type { Desired, Port } from './desired.js';
import { unfedIfbs } from '../compat/clsact-policy.js';
import type { Observation } from '../observe/observation.js';
import { canServeAs, ingressQueueOf, macvlanNameFor } from '../parts/queue.js';
import { warningsFor } from './warnings.js';
import { portWarnings } from '../../warnings/index.js';

function missingPart(
  observed: Observation,
  desired: Desired,
  { device }: Port,
): string | undefined {
  const { ifindex } = device;
  for (const hook of ['ingress', 'egress', 'xdp'] as const) {
    if (desired.layout.attachment(ifindex, hook) && !observed.layout.attachment(ifindex, hook)) {
      return `its ${hook} program is not attached`;
    }
  }
  if (desired.layout.hold === 'whole' && observed.layout.hold !== 'whole') {
    return 'the hold device is damaged or gone';
  }
  const damaged = [ifindex, ingressQueueOf(ifindex)].find((id) => {
    const queue = desired.layout.queues.get(id);
    return typeof queue === 'object' && !canServeAs(observed.layout.queues.get(id), queue);
  });
  return damaged
    ? `its queue device ${macvlanNameFor(damaged)} is damaged, down or gone`
    : undefined;
}

function missingTracepoint(entry: PortEntry | undefined): string | undefined {
  if (!entry?.hookless || entry.txTrack) return undefined;
  return 'the kernel refused the tracepoint that stands in for its egress hook; give it a "clsact" qdisc';
}

/** The device that has the queue's qdisc. For our paced shaper, the kind in which traffic waits is added. */
function queueStateOf(observed: Observation, { ifindex, queue }: PortEntry): PortState['queue'] {
  const device = queue && observed.devices.at(queue.ifbIfindex ?? queue.macvlanIfindex);
  if (!device) return undefined;
  const tree = observed.shaperTrees.get(ifindex);
  const root = observed.qdiscs.root.get(device.ifindex)?.kind ?? 'none';
  return { device: device.ifname, qdisc: tree?.paced ? `htb+${tree.bulk}` : root };
}

/** The shapers of ntptc's own that the port's traffic goes through. */
function shapersOf({ settings }: Port, { queue, ingressQueue }: PortEntry): PortState['shapers'] {
  const rate =
    settings.queue && 'rateBitsPerSecond' in settings.queue ? settings.queue.rateBitsPerSecond : 0n;
  const all = [
    { direction: 'egress', ifindex: queue?.macvlanIfindex, bits: rate },
    {
      direction: 'ingress',
      ifindex: ingressQueue?.macvlanIfindex,
      bits: settings.ingressBitsPerSecond,
    },
  ] as const;
  const inForce = all.flatMap(({ direction, ifindex, bits }) =>
    ifindex && bits ? [{ direction, ifindex, bitsPerSecond: Number(bits) }] : [],
  );
  return inForce.length > 0 ? inForce : undefined;
}

/** What the API and `ntptc doctor` report of each configured port. */
export function portStates(
  observed: Observation,
  desired: Desired,
  configured: readonly PortEntry[],
  repairs: ReadonlyMap<string, number> = new Map(),
): Map<string, PortState> {
  const byIndex = new Map(configured.map((entry) => [entry.ifindex, entry]));
  const forwarders = configured.filter(({ xdpForwards }) => xdpForwards).length;
  const hasServers =
    desired.settings.awareServers.length > 0 ||
    [...desired.configured.ports.values()].some(({ role }) => facesServers(role));
  const unfed = unfedIfbs(observed, desired.queueDevices);
  const states = new Map<string, PortState>();
  for (const name of desired.settings.ports.keys()) {
    const ifindex = observed.devices.named(name)?.ifindex;
    const port = desired.ports.get(ifindex ?? 0);
    const entry = byIndex.get(ifindex ?? 0);
    const missing = port && (missingPart(observed, desired, port) ?? missingTracepoint(entry));
    const problem = desired.problems.get(name)?.reason ?? missing;
    const subject = port &&
      entry && { observed, desired, port, entry, byIndex, forwarders, hasServers, unfed };
    states.set(name, {
      attached: problem === undefined,
      problem,
      repairs: repairs.get(name) ?? 0,
      ifindex,
      pattern: desired.patterns.get(name),
      id: entry?.id,
      queue: entry && queueStateOf(observed, entry),
      shapers: port && entry && shapersOf(port, entry),
      ...portWarnings(subject ? warningsFor(subject) : []),
    });
  }
  return states;
}

/** The warnings that the ports would have once these settings were applied. */
export function expectedStates(desired: Desired): Map<string, PortState> {
  const { observed, layout } = desired;
  const entries = datapathPorts(observed, desired, layout, expectedExtras(observed));
  return portStates(observed, desired, entries);
}
