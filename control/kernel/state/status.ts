import type { PortState } from '../../clock.js';
import { facesServers } from '../../settings.js';
import type { PortEntry } from './datapath-ports.js';
import type { Desired, Port } from './desired.js';
import { type Device, isUp } from '../sys/devices.js';
import { unfedIfbs } from './hook-qdisc.js';
import type { Observation } from './observed.js';
import { warningsFor } from './warnings.js';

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
  const ifbName = desired.layout.queueOf(ifindex);
  if (ifbName === undefined) return undefined;
  const ifb = observed.devices.named(ifbName);
  if (!ifb || !isUp(ifb)) return `its queue device ${ifbName} is down or gone`;
  if (observed.layout.queueOf(ifindex) !== ifbName) return `it has no redirect to ${ifbName}`;
  return undefined;
}

function missingTracepoint(entry: PortEntry | undefined): string | undefined {
  if (!entry?.hookless || entry.txTrack) return undefined;
  return 'the kernel refused the tracepoint that stands in for its egress hook; give it a "clsact" qdisc';
}

/** The root qdisc's kind. For our paced shaper, also that of the qdisc in which traffic waits. */
function qdiscOf(observed: Observation, { ifname, ifindex }: Device): string {
  const tree = observed.shaperTrees.get(ifname);
  return tree?.paced ? `htb+${tree.bulk}` : (observed.qdiscs.root.get(ifindex)?.kind ?? 'none');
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
    const ifb = observed.devices.at(entry?.queueIfindex ?? 0);
    states.set(name, {
      attached: problem === undefined,
      problem,
      repairs: repairs.get(name) ?? 0,
      ifindex,
      pattern: desired.patterns.get(name),
      id: entry?.id,
      queue: ifb && { device: ifb.ifname, qdisc: qdiscOf(observed, ifb) },
      warnings:
        port && entry
          ? warningsFor({ observed, desired, port, entry, byIndex, forwarders, hasServers, unfed })
          : [],
    });
  }
  return states;
}
