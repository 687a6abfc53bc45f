import { attributesOf, textOf } from './netlink.js';
import { dump, PARENT, TCA, TCMSG_BYTES } from './tc.js';

const RTM_GETQDISC = 38;
const TCA_TBF = { parameters: 1, rate64: 4 };
const TCA_CAKE_BASE_RATE64 = 2;

export interface Qdisc {
  readonly kind: string;
  /** Put there by the kernel, not by anyone's command. */
  readonly isDefault: boolean;
  readonly queuedPackets: number;
  /** Known for tbf and cake. */
  readonly rateBytesPerSecond: bigint | undefined;
}

/** By ifindex: each device's root qdisc, and its `clsact` or `ingress` qdisc. */
export function readQdiscs(): Record<'root' | 'hooks', Map<number, Qdisc>> {
  const qdiscs = { root: new Map<number, Qdisc>(), hooks: new Map<number, Qdisc>() };
  for (const message of dump(RTM_GETQDISC, 0, 0)) {
    const parent = message.readUInt32LE(12);
    if (parent !== PARENT.root && parent !== PARENT.hooks) continue;
    const attributes = attributesOf(message.subarray(TCMSG_BYTES));
    const kind = textOf(attributes.get(TCA.kind)) ?? '';
    qdiscs[parent === PARENT.root ? 'root' : 'hooks'].set(message.readUInt32LE(4), {
      kind,
      isDefault: message.readUInt32LE(8) === 0,
      queuedPackets: attributes.get(TCA.stats)?.readUInt32LE(28) ?? 0,
      rateBytesPerSecond: rateOf(kind, attributesOf(attributes.get(TCA.options))),
    });
  }
  return qdiscs;
}

/** Whether any device has such a qdisc, at its root or below. */
export function hasQdisc(kind: string): boolean {
  return dump(RTM_GETQDISC, 0, 0).some(
    (message) => textOf(attributesOf(message.subarray(TCMSG_BYTES)).get(TCA.kind)) === kind,
  );
}

function rateOf(kind: string, options: Map<number, Buffer>): bigint | undefined {
  if (kind === 'cake') return options.get(TCA_CAKE_BASE_RATE64)?.readBigUInt64LE();
  if (kind !== 'tbf') return undefined;
  return (
    options.get(TCA_TBF.rate64)?.readBigUInt64LE() ??
    BigInt(options.get(TCA_TBF.parameters)?.readUInt32LE(8) ?? 0)
  );
}
