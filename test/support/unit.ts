import { readFileSync } from 'node:fs';
import type { Namespace } from '../../lab/index.js';

/** The options of setpriv that give a program the capabilities of the shipped systemd unit. */
export function unitLimits(): string[] {
  const unit = readFileSync('deploy/ntptc.service', 'utf8');
  const granted = /^CapabilityBoundingSet=(.+)/m.exec(unit)![1]!.toLowerCase().split(' ');
  const additions = granted.map((name) => name.replace('cap_', '+'));
  return [`--bounding-set=-all,${additions.join(',')}`, '--inh-caps=-all', '--no-new-privs'];
}

/** The namespace, but what is spawned in it has only those capabilities. */
export function underUnitLimits(ns: Namespace): Namespace {
  const spawn = (...command: string[]) => ns.spawn('setpriv', ...unitLimits(), ...command);
  return Object.assign(Object.create(ns), { spawn });
}
