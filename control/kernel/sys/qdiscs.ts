import { ETHERNET_HEADER_OCTETS } from '../../framing.js';
import { attributesOf, type Message, numberOf, textOf } from './netlink.js';
import { dump, PARENT, TCA, TCMSG_BYTES } from './tc.js';

const RTM_NEWQDISC = 36;
const RTM_GETQDISC = 38;
const RTM_NEWTCLASS = 40;
const RTM_GETTCLASS = 42;
const TCA_TBF = { parameters: 1, rate64: 4 };
const TCA_HTB = { parameters: 1, rate64: 6 };
const TCA_CAKE = { baseRate64: 2, atm: 4, overhead: 6, mpu: 14 };
const CAKE_ATM_ATM = 1;
const TC_LINKLAYER_ATM = 2;
/** Places in `struct tc_stats`. */
const STATS = { packets: 8, qlen: 28 };
/** Places in the `struct tc_ratespec` that tbf's and htb's parameters start with. */
const RATESPEC = { linklayer: 1, overhead: 2, mpu: 6, rate: 8 };

/** A rate, and what is charged for a packet beyond its length with an Ethernet header. */
export interface HtbRate {
  readonly rateBytesPerSecond: bigint;
  readonly overhead: number;
  readonly mpu: number;
  readonly isAtm: boolean;
}

export interface Qdisc {
  readonly kind: string;
  /** As tc writes it, such as `1:`. */
  readonly handle: string;
  /** Put there by the kernel, not by anyone's command. */
  readonly isDefault: boolean;
  readonly queuedPackets: number;
  /** Wraps at 32 bits. */
  readonly sentPackets: number;
  /** Known for tbf and cake. */
  readonly rate: HtbRate | undefined;
}

/** All by ifindex. */
export interface Qdiscs {
  readonly root: Map<number, Qdisc>;
  /** The `clsact` or `ingress` qdisc. */
  readonly hooks: Map<number, Qdisc>;
  /** The qdiscs below the root, by the ID of their parent class, such as `1:10`. */
  readonly children: Map<number, Map<string, Qdisc>>;
}

function idText(id: number): string {
  const minor = id & 0xffff;
  return `${(id >>> 16).toString(16)}:${minor === 0 ? '' : minor.toString(16)}`;
}

export function readQdiscs(): Qdiscs {
  const qdiscs: Qdiscs = { root: new Map(), hooks: new Map(), children: new Map() };
  for (const message of dump(RTM_GETQDISC, 0, 0)) {
    const ifindex = numberOf(message, 4);
    const parent = numberOf(message, 12);
    const qdisc = qdiscOf(message);
    if (parent === PARENT.root) qdiscs.root.set(ifindex, qdisc);
    else if (parent === PARENT.hooks) qdiscs.hooks.set(ifindex, qdisc);
    else {
      const siblings = qdiscs.children.get(ifindex) ?? new Map<string, Qdisc>();
      qdiscs.children.set(ifindex, siblings.set(idText(parent), qdisc));
    }
  }
  return qdiscs;
}

/** The ifindex, if the notification only tells of a class, or of new parameters of a known qdisc. */
export function retunedDevice({ type, payload }: Message, known: Qdiscs): number | undefined {
  if (type !== RTM_NEWQDISC && type !== RTM_NEWTCLASS) return undefined;
  const [ifindex, parent] = [numberOf(payload, 4), numberOf(payload, 12)];
  if (type === RTM_NEWTCLASS) return ifindex;
  const before =
    parent === PARENT.root
      ? known.root.get(ifindex)
      : known.children.get(ifindex)?.get(idText(parent));
  const { kind, handle } = qdiscOf(payload);
  return before?.kind === kind && before.handle === handle ? ifindex : undefined;
}

function qdiscOf(message: Buffer): Qdisc {
  const attributes = attributesOf(message.subarray(TCMSG_BYTES));
  const kind = textOf(attributes.get(TCA.kind)) ?? '';
  const handle = numberOf(message, 8);
  const stats = attributes.get(TCA.stats);
  return {
    kind,
    handle: idText(handle),
    isDefault: handle === 0,
    queuedPackets: numberOf(stats, STATS.qlen),
    sentPackets: numberOf(stats, STATS.packets),
    rate: shapingRateOf(kind, attributesOf(attributes.get(TCA.options))),
  };
}

/** The rates of a device's htb classes, by class ID. */
export function readHtbRates(ifindex: number): Map<string, HtbRate> {
  const rates = new Map<string, HtbRate>();
  for (const message of dump(RTM_GETTCLASS, ifindex, 0)) {
    const attributes = attributesOf(message.subarray(TCMSG_BYTES));
    if (textOf(attributes.get(TCA.kind)) !== 'htb') continue;
    const options = attributesOf(attributes.get(TCA.options));
    rates.set(idText(numberOf(message, 8)), rateOf(options, TCA_HTB));
  }
  return rates;
}

/** Whether any device has such a qdisc, at its root or below. */
export function hasQdisc(kind: string): boolean {
  return dump(RTM_GETQDISC, 0, 0).some(
    (message) => textOf(attributesOf(message.subarray(TCMSG_BYTES)).get(TCA.kind)) === kind,
  );
}

function shapingRateOf(kind: string, options: Map<number, Buffer>): HtbRate | undefined {
  if (kind === 'tbf') return rateOf(options, TCA_TBF);
  const rateBytesPerSecond =
    kind === 'cake' ? rate64Of(options.get(TCA_CAKE.baseRate64)) : undefined;
  if (rateBytesPerSecond === undefined) return undefined;
  const valueOf = (type: number): number => numberOf(options.get(type), 0);
  return {
    rateBytesPerSecond,
    overhead: valueOf(TCA_CAKE.overhead) - ETHERNET_HEADER_OCTETS,
    mpu: valueOf(TCA_CAKE.mpu),
    isAtm: valueOf(TCA_CAKE.atm) === CAKE_ATM_ATM,
  };
}

function rateOf(options: Map<number, Buffer>, types: typeof TCA_TBF): HtbRate {
  const spec = options.get(types.parameters);
  return {
    rateBytesPerSecond:
      rate64Of(options.get(types.rate64)) ?? BigInt(numberOf(spec, RATESPEC.rate)),
    overhead: numberOf(spec, RATESPEC.overhead, 2),
    mpu: numberOf(spec, RATESPEC.mpu, 2),
    isAtm: numberOf(spec, RATESPEC.linklayer, 1) === TC_LINKLAYER_ATM,
  };
}

function rate64Of(value: Buffer | undefined): bigint | undefined {
  return value?.length === 8 ? value.readBigUInt64LE() : undefined;
}
