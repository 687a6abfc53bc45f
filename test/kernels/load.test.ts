import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { builtFile } from '../../lab/built.js';
import { runCommand } from '../../lab/command.js';
import { unitLimits } from '../support/unit.js';
import { debianKernel, kernelPackages } from '../vm/machine/kernel.js';
import { loadInGuest, type Report } from './guest.js';

const folder = process.env.NTPTC_BPF_DIR || builtFile('bpf');
const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) =>
  name.endsWith('.o'),
);
// This one loads only for a device, and from Linux 6.8 on. The tests of xdp-forward load it.
names.splice(names.indexOf('xdp/vlan_aware.bpf.o'), 1);
if (names.length === 0) throw new Error(`${folder} has no BPF objects; run "make build"`);
const objects = {
  ...Object.fromEntries(names.map((name) => [name, join(folder, name)])),
  unsafe: builtFile('test/bpf/support/unsafe.bpf.o'),
};

/** The verifier is more lenient with more capabilities, so root's would prove too little. */
const confinement = unitLimits();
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
