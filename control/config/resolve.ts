import {
  facesServers,
  isPattern,
  type PortSettings,
  type Prefix,
  type Settings,
} from '../settings.js';
import { invalid, quote, type Key } from './errors.js';
import { resolvePrefix } from './prefix.js';
import { resolveQueue, resolveRate } from './queue.js';
import { DEFAULTS, DURATION_FORM, type Config, type PortConfig } from './schema.js';
import { checkShape } from './shape.js';
import { parseDurationNs } from './units.js';

const SECOND_NS = 1_000_000_000n;
const PTP_PORTS = [319, 320];
const MAX_NAME_BYTES = 15;
const MAX_PATTERN_BYTES = 64;
const FIELD_TYPES_IN_USE = {
  NTS: [0x0104, 0x0204, 0x0304, 0x0404],
  'RFC 7821': [0x2005],
  chrony: [0x010a, 0xf323, 0xf324],
};

export interface Resolved {
  readonly config: Config;
  readonly settings: Settings;
}

/** Validates a document, fills in its defaults and converts its units. */
export function resolveConfig(input: unknown): Resolved {
  const config = checkShape(input);
  const limitNs = resolveLimit(config.maxCorrection ?? DEFAULTS.maxCorrection, ['maxCorrection']);
  const ports = new Map(
    Object.entries(config.ports ?? {}).map(([name, port]) => [
      name,
      resolvePort(name, port, limitNs),
    ]),
  );
  checkQueueDevices(ports);
  const prefixesOf = (key: 'awareServers' | 'exempt'): Prefix[] =>
    (config[key] ?? []).map((text, index) => resolvePrefix(text, [key, String(index)]));
  const settings: Settings = {
    fieldType: resolveFieldType(Number(config.fieldType ?? DEFAULTS.fieldType)),
    checksum: config.checksum ?? DEFAULTS.checksum,
    protocols: { ...DEFAULTS.protocols, ...config.protocols },
    measureUncounted: config.measureUncounted ?? DEFAULTS.measureUncounted,
    kernelTimestamps: config.kernelTimestamps ?? DEFAULTS.kernelTimestamps,
    hold: config.hold ?? DEFAULTS.hold,
    clientTable: config.clientTable ?? DEFAULTS.clientTable,
    awareServers: prefixesOf('awareServers'),
    exempt: prefixesOf('exempt'),
    ntpPorts: resolveNtpPorts(config.ntpPorts ?? DEFAULTS.ntpPorts),
    observe: config.observe ?? DEFAULTS.observe,
    ptp: { ...DEFAULTS.ptp, ...config.ptp },
    ports,
  };
  checkRoles(settings);
  return { config, settings };
}

function resolveNtpPorts(ports: readonly number[]): readonly number[] {
  const index = ports.findIndex((it) => PTP_PORTS.includes(it));
  if (index < 0) return ports;
  const reason = `must not be ${ports[index]}, which is PTP's; for NTP over PTP, set protocols.ptp`;
  throw invalid(['ntpPorts', String(index)], reason);
}

function resolveFieldType(type: number): number {
  const user = Object.entries(FIELD_TYPES_IN_USE).find(([, types]) => types.includes(type))?.[0];
  if (user === undefined) return type;
  throw invalid(['fieldType'], `belongs to ${user}, whose fields must not change; use another`);
}

function resolvePort(name: string, port: PortConfig, globalLimitNs: bigint): PortSettings {
  const key = ['ports', name];
  checkInterfaceName(name, key, isPattern(name) ? MAX_PATTERN_BYTES : MAX_NAME_BYTES);
  const device = port.queue?.device;
  if (device !== undefined) checkInterfaceName(device, [...key, 'queue', 'device']);
  return {
    ...(port.id !== undefined && { id: Number(port.id) }),
    role: port.role ?? DEFAULTS.role,
    ...(port.role === 'transit' && { declaredTransit: true }),
    mode: port.mode ?? DEFAULTS.mode,
    maxCorrectionNs:
      port.maxCorrection === undefined
        ? globalLimitNs
        : resolveLimit(port.maxCorrection, [...key, 'maxCorrection']),
    ingressLatencyNs: resolveLatency(port.ingressLatency, [...key, 'ingressLatency']),
    egressLatencyNs: resolveLatency(port.egressLatency, [...key, 'egressLatency']),
    ...(port.queue && resolveQueue(port.queue, [...key, 'queue'])),
    ...resolveEstimate(port.estimate, [...key, 'estimate']),
  };
}

function resolveDuration(text: string, key: Key): bigint {
  const ns = parseDurationNs(text);
  if (ns === undefined) throw invalid(key, `must be ${DURATION_FORM}, not ${quote(text)}`);
  return ns;
}

function resolveLimit(text: string, key: Key): bigint {
  const ns = resolveDuration(text, key);
  if (ns > 0n && ns <= 60n * SECOND_NS) return ns;
  throw invalid(key, `must be above 0 and at most 60s, not ${quote(text)}`);
}

function resolveLatency(text: string = DEFAULTS.latency, key: Key): bigint {
  const ns = resolveDuration(text, key);
  if (ns >= -SECOND_NS && ns <= SECOND_NS) return ns;
  throw invalid(key, `must be from -1s to 1s, not ${quote(text)}`);
}

function resolveEstimate(
  estimate: PortConfig['estimate'],
  key: Key,
): Pick<PortSettings, 'estimate'> {
  if (typeof estimate !== 'object') return estimate ? { estimate } : {};
  const rateOf = (way: 'up' | 'down'): bigint => resolveRate(estimate[way] ?? '', [...key, way]);
  return { estimate: { upBitsPerSecond: rateOf('up'), downBitsPerSecond: rateOf('down') } };
}

/** The rules of the kernel's dev_valid_name(), and no control characters. */
function checkInterfaceName(name: string, key: Key, maxBytes = MAX_NAME_BYTES): void {
  if (Buffer.byteLength(name) > maxBytes || /^\.{0,2}$|[\s/:\p{Cc}\p{Cs}]/u.test(name)) {
    throw invalid(
      key,
      `is not an interface name: use 1 to ${maxBytes} bytes without spaces, "/" or ":"`,
    );
  }
}

/** A port that redirected to itself or to another port would lose all of its traffic. */
function checkQueueDevices(ports: Settings['ports']): void {
  for (const [name, { queue }] of ports) {
    if (queue && 'device' in queue && ports.has(queue.device)) {
      const reason = `names the port ${quote(queue.device)}; use an IFB device that is not a port`;
      throw invalid(['ports', name, 'queue', 'device'], reason);
    }
  }
}

function checkRoles({ ports, protocols }: Settings): void {
  for (const [name, { role, mode, estimate }] of ports) {
    if (estimate && !facesServers(role)) {
      throw invalid(
        ['ports', name, 'estimate'],
        'is for the uplink; give this port the role "servers" too',
      );
    }
    if (role === 'transit') continue;
    const key = ['ports', name, 'role'];
    if (mode === 'xdp-forward') {
      const reason = 'which bypasses the TC hooks where a role does its work; use mode "xdp"';
      throw invalid(key, `"${role}" cannot go with mode "xdp-forward", ${reason}`);
    }
    if (!protocols.ntpv4) {
      throw invalid(key, `"${role}" acts on NTPv4 alone, so it needs protocols.ntpv4: true`);
    }
  }
}
