import { putFilter } from '../../control/bpf/links.js';
import { BpfObject } from '../../control/bpf/object.js';
import { builtFile, type Device } from '../../lab/index.js';

/** Runs a program of neighbours.bpf.c at a device's egress. Returns what removes it. */
export function addEgressProgram({ ns, name, ifindex }: Device, program: string): () => void {
  const object = ns.lab.own(BpfObject.open(builtFile('test/support/neighbours.bpf.o'))).load();
  ns.tc(`qdisc replace dev ${name} clsact`);
  const place = { ifindex, direction: 'egress', preference: 9, handle: 1 } as const;
  ns.enter(() => putFilter(place, object.program(program)));
  return () => void ns.tc(`filter del dev ${name} egress pref 9`);
}
