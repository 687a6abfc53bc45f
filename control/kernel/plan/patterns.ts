import { declare } from '../../../ffi/libc.js';
import { isPattern, MAX_PORTS, type PortSettings, type Settings } from '../../settings.js';
import { type Device, type Devices, framingOf, kindOf } from '../sys/devices.js';
import { isHoldDevice } from '../parts/owner.js';
import { isQueueMacvlan } from '../parts/queue.js';

const FNM_NOESCAPE = 2;
const fnmatch = declare<[string, string, number]>('int fnmatch(const char *, const char *, int)');

/** Whether a pattern may match the device. Those of ntptc's own are left out. */
export function couldBePort(device: Device): boolean {
  return (
    device.link_type !== 'loopback' &&
    kindOf(device) !== 'ifb' &&
    !isHoldDevice(device) &&
    !isQueueMacvlan(device) &&
    framingOf(device) !== 'other'
  );
}

export interface Expansion {
  /** With a port for each interface that matches a pattern, in place of the pattern. */
  readonly settings: Settings;
  /** By the name of such a port. */
  readonly patterns: ReadonlyMap<string, string>;
}

/** An exact name wins, and then the first pattern. */
export function expandPatterns(configured: Settings, devices: Devices): Expansion {
  const entries = [...configured.ports];
  const exact = entries.filter(([name]) => !isPattern(name) || devices.named(name));
  const wildcards = entries.filter(([name]) => isPattern(name));
  const named = new Set(exact.map(([name]) => devices.named(name)));
  const ports = new Map<string, PortSettings>(exact);
  const patterns = new Map<string, string>();
  for (const device of wildcards.length > 0 ? devices.all : []) {
    if (named.has(device) || !couldBePort(device) || ports.size >= MAX_PORTS) continue;
    const match = wildcards.find(
      ([pattern]) => fnmatch(pattern, device.ifname, FNM_NOESCAPE) === 0,
    );
    if (!match) continue;
    patterns.set(device.ifname, match[0]);
    ports.set(device.ifname, match[1]);
  }
  return { settings: { ...configured, ports }, patterns };
}
