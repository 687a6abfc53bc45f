import { release } from 'node:os';
import { doubtsAboutNames } from '../config/doubts.js';
import { ConfigFile } from '../config/file.js';
import { resolveConfig } from '../config/resolve.js';
import { messageOf } from '../errors.js';
import { Devices } from '../kernel/sys/devices.js';
import { Owner } from '../kernel/parts/owner.js';
import { couldBePort } from '../kernel/plan/patterns.js';
import type { Settings } from '../settings.js';
import { attempt, ok, verdictOf, type Finding } from './finding.js';
import * as machine from './machine.js';
import { checkPorts, type Subject } from './ports.js';
import { checkTracepoint } from './tracepoint.js';

export type { Finding };

export interface DoctorOptions {
  /** Without this or `port`, every interface that could be a port is examined. */
  readonly config?: string;
  readonly port?: readonly string[];
  readonly pinDir: string;
}

/** Finds out whether ntptc can run here, and what would limit it. Changes nothing. */
export async function diagnose(options: DoctorOptions): Promise<Finding[]> {
  const findings = [
    await attempt('kernel', () => machine.checkKernel(release())),
    await attempt('libbpf', machine.checkLibbpf),
    await attempt('iproute2', machine.checkIproute),
    await attempt('bpffs', () => machine.checkBpffs(options.pinDir)),
    await attempt('capabilities', machine.checkCapabilities),
  ];
  const passed = (check: string): boolean =>
    findings.some((it) => it.check === check && it.status === 'ok');
  const blocked = (check: string, ...needs: string[]): Finding | undefined => {
    const lacking = needs.filter((need) => !passed(need)).join(' and ');
    if (!lacking) return undefined;
    return { check, ...verdictOf('unknown', `not checked; fix ${lacking}, then ask again`) };
  };
  findings.push(
    blocked('programs', 'libbpf', 'capabilities') ??
      (await attempt('programs', machine.checkPrograms)),
  );
  if (passed('programs')) {
    findings.push(await attempt('tracepoint', () => checkTracepoint(new Owner(options.pinDir))));
  }
  findings.push(await attempt('clocksource', () => machine.checkClockSource()));

  let subject: Subject | undefined;
  const { config, port } = options;
  if (config !== undefined) {
    const finding = await attempt('config', async () => {
      subject = { source: 'file', settings: (await ConfigFile.read(config)).resolve().settings };
      return ok(`${config} is valid`);
    });
    findings.push(subject ? finding : { ...finding, fix: finding.fix ?? `correct ${config}` });
  } else if (port) {
    subject = { source: 'names', settings: settingsFor(port) };
  }

  const doubts = subject ? doubtsAboutNames(subject.settings) : [];
  if (subject?.settings.ports.size === 0) doubts.push('no ports are configured; run "ntptc setup"');
  findings.push(...doubts.map((doubt) => ({ check: 'config', ...verdictOf('warning', doubt) })));

  const obstacle = blocked('port', 'libbpf', 'iproute2');
  if (obstacle) return [...findings, obstacle];
  try {
    const devices = await Devices.read();
    subject ??= { source: 'interfaces', settings: settingsFor(candidates(devices)) };
    const access = { pinDir: options.pinDir, privileged: passed('capabilities') };
    return [...findings, ...(await checkPorts(subject, devices, access))];
  } catch (error) {
    return [...findings, { check: 'port', ...verdictOf('error', messageOf(error)) }];
  }
}

function candidates({ all }: Devices): string[] {
  return all.filter(couldBePort).map(({ ifname }) => ifname);
}

function settingsFor(names: readonly string[]): Settings {
  const ports = Object.fromEntries(names.map((name) => [name, {}]));
  return resolveConfig({ version: 1, ports }).settings;
}
