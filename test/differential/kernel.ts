// Finds out by trial what the running kernel has, so that nothing else is drawn.
import { ok } from 'node:assert';
import { kernelHasTcx } from '../../control/bpf/links.js';
import { Lab, type Namespace } from '../../lab/index.js';

const qdisc = (kind: string) => (ns: Namespace) => ns.tc(`qdisc replace dev trial root ${kind}`);
const filter = (words: string) => (ns: Namespace) =>
  ns.tc('qdisc replace dev trial clsact', `filter add dev trial egress ${words} flowid 1:1`);

const TRIALS = {
  vlan: (ns: Namespace) => ns.ip('link add link trial type vlan id 1'),
  bond: (ns: Namespace) => ns.ip('link add type bond'),
  prio: qdisc('prio'),
  fq_codel: qdisc('fq_codel'),
  cake: qdisc('cake'),
  matchall: filter('matchall'),
  // A kernel without this takes the filter, and ignores the mark.
  'u32 mark'(ns: Namespace) {
    filter('u32 match mark 1 1')(ns);
    ok(ns.tc('filter show dev trial egress').includes('mark'));
  },
};

function findMissing(): Set<string> {
  const missing = new Set(kernelHasTcx() ? [] : ['tcx', 'tcx first']);
  const lab = new Lab();
  try {
    const ns = lab.namespace('trial');
    ns.ip('link add trial type veth');
    for (const [name, attempt] of Object.entries(TRIALS)) {
      try {
        attempt(ns);
      } catch {
        missing.add(name);
      }
    }
  } finally {
    lab.close();
  }
  return missing;
}

let missing: Set<string> | undefined;

/** True of any name that is not on trial here: every kernel of the tests has those. */
export const kernelHas = (name: string): boolean => !(missing ??= findMissing()).has(name);
