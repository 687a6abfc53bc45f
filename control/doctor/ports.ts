import { Desired } from '../kernel/plan/desired.js';
import { type Device, type Devices, kindOf, nativeXdpProgramOf } from '../kernel/sys/devices.js';
import { Observation } from '../kernel/observe/observation.js';
import { Owner } from '../kernel/parts/owner.js';
import { expandPatterns } from '../kernel/plan/patterns.js';
import { expectedStates } from '../kernel/plan/status.js';
import { DELAYING_QDISCS } from '../kernel/plan/warnings.js';
import { readQdiscs } from '../kernel/sys/qdiscs.js';
import { xdpAbilities } from '../kernel/sys/xdp.js';
import { facesServers, type PortSettings, type Settings } from '../settings.js';
import { ok, verdictOf, warned, type Finding, type Verdict } from './finding.js';
import { checkMeasured, readPinnedStats } from './measured.js';
import { warning } from '../warnings/index.js';

export interface Subject {
  readonly settings: Settings;
  /** Where the ports come from. It decides which of their problems would stop `ntptc run`. */
  readonly source: 'file' | 'names' | 'interfaces';
}

/** Gives the verdicts on a port, except the one on XDP. */
type Review = (name: string, port: PortSettings) => Verdict[];

export async function checkPorts(
  configured: Subject,
  devices: Devices,
  { pinDir, privileged }: { pinDir: string; privileged: boolean },
): Promise<Finding[]> {
  const subject = {
    ...configured,
    settings: expandPatterns(configured.settings, devices).settings,
  };
  const owner = new Owner(pinDir);
  const pinned = privileged ? readPinnedStats(owner, subject.settings.ports.keys()) : undefined;
  const review = privileged
    ? reviewAsDaemon(configured, await Observation.take(owner))
    : reviewQdiscs(subject, devices);
  const support = xdpAbilities(devices);
  return [...subject.settings.ports].flatMap(([name, port]) => {
    const device = devices.named(name);
    const verdicts = review(name, port);
    if (verdicts.length === 0) verdicts.push(ok('it has no shaper whose delay goes uncounted'));
    const stats = pinned?.get(name);
    const findings: Finding[] = [
      ...verdicts.map((verdict) => ({ check: 'port', port: name, ...verdict })),
      ...(stats ? checkMeasured(name, port, stats) : []),
    ];
    if (!device) return findings;
    const xdp = checkXdp(device, port, support.get(device.ifindex)?.native);
    return [...findings, { check: 'xdp', port: name, ...xdp }];
  });
}

/** The problems and warnings that the daemon would have with these settings. */
function reviewAsDaemon({ settings, source }: Subject, observed: Observation): Review {
  const desired = new Desired(settings, observed);
  const states = expectedStates(desired);
  return (name) => {
    const problem = desired.problems.get(name);
    if (problem) {
      const isAwaited = source === 'file' && desired.waiting.has(name);
      const status = isAwaited || source === 'interfaces' ? 'warning' : 'error';
      return [verdictOf(status, problem.reason)];
    }
    return (states.get(name)?.warningDetails ?? []).map(warned);
  };
}

/** Anybody may list devices and qdiscs, but not the programs on them. */
function reviewQdiscs({ settings, source }: Subject, devices: Devices): Review {
  const { root } = readQdiscs();
  return (name, { queue, role }) => {
    const device = devices.named(name);
    if (!device) {
      const text = 'there is no such interface; "ip link" lists the names';
      return [verdictOf(source === 'file' ? 'warning' : 'error', text)];
    }
    const kind = root.get(device.ifindex)?.kind ?? 'noqueue';
    const mayCount =
      queue ||
      (facesServers(role) && settings.measureUncounted !== false && !settings.protocols.ptp);
    if (mayCount || !DELAYING_QDISCS.includes(kind)) {
      return [verdictOf('unknown', 'its hooks and queue were not examined; run doctor as root')];
    }
    return [warned(warning('qdisc_uncounted', name, `its ${kind} qdisc`, false, false))];
  };
}

export function checkXdp(device: Device, { mode }: PortSettings, reported?: boolean): Verdict {
  const evident = kindOf(device) === 'veth' || nativeXdpProgramOf(device) !== undefined;
  if (evident || reported) return ok('the driver has native XDP');
  const message =
    reported === false
      ? 'the driver does not offer native XDP'
      : 'only Linux 6.3 and later tell whether a driver has native XDP';
  if (mode === 'tc') return ok(`mode "tc" needs no XDP (${message})`);
  return reported === false
    ? { status: 'error', message, fix: 'use mode "tc"' }
    : { status: 'unknown', message, fix: 'if "ntptc run" is refused, use mode "tc"' };
}
