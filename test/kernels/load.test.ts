import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { builtFile } from '../../lab/built.js';
import { runCommand } from '../../lab/command.js';
import { debianKernel, kernelPackages } from '../vm/machine/kernel.js';
import { loadInGuest, type Report } from './guest.js';

const folder = process.env.NTPTC_BPF_DIR || builtFile('bpf');
const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) =>
  name.endsWith('.o'),
);
if (names.length === 0) throw new Error(`${folder} has no BPF objects; run "make build"`);
const objects = {
  ...Object.fromEntries(names.map((name) => [name, join(folder, name)])),
  unsafe: builtFile('test/bpf/support/unsafe.bpf.o'),
};

/** The verifier is more lenient with more capabilities, so root's would prove too little. */
function confinementOfUnit(): string[] {
  const unit = readFileSync('deploy/ntptc.service', 'utf8');
  const granted = /^CapabilityBoundingSet=(.+)/m.exec(unit)![1]!.toLowerCase().split(' ');
  const additions = granted.map((name) => name.replace('cap_', '+'));
  return [`--bounding-set=-all,${additions.join(',')}`, '--inh-caps=-all', '--no-new-privs'];
}

const confinement = confinementOfUnit();
const linux61 = kernelPackages('6.1');
const kernels = new Set([linux61[0]!, linux61.at(-1)!, kernelPackages('6.12').at(-1)!]);

describe.each([...kernels])('%s', (debianPackage) => {
  let report: Report;
  beforeAll(async () => {
    report = await loadInGuest(debianKernel(debianPackage), objects, confinement);
  });

  it.each(names)('accepts every program of %s', (name) => {
    expect(report.outcomes[name]).toBe('loaded');
  });

  it("was asked with the unit's capabilities, and refuses an unsafe program", () => {
    const onHost = runCommand('setpriv', [...confinement, 'grep', 'CapEff', '/proc/self/status']);
    expect(report.capabilities).toBe(onHost);
    expect(report.outcomes.unsafe).toMatch(/^refused.*invalid access to packet/s);
  });
});
