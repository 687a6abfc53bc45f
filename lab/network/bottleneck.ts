import { addIfb, type Device } from './link.js';

export const BOTTLENECK_BITS_PER_SECOND = 20_000_000;

/** The buffer holds 400 ms, so bursts are delayed and never dropped. */
const TBF = `tbf rate ${BOTTLENECK_BITS_PER_SECOND}bit burst 4kb limit 1mb`;

/** Puts the bottleneck on the port itself, below the TC egress hook. */
export function shapePort({ ns, name }: Device): void {
  ns.tc(`qdisc add dev ${name} root ${TBF}`);
}

/** Puts the bottleneck on a new IFB device, and returns the port's `queue` setting for it. */
export function shapeOnIfb({ ns, name }: Device): { device: string } {
  const ifb = addIfb(ns, `ifb-${name}`);
  ns.tc(`qdisc add dev ${ifb.name} root ${TBF}`);
  return { device: ifb.name };
}
