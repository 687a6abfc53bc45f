import type { Direction, Hook } from '../../bpf/links.js';
import type { HoldState } from './hold.js';

/** Where one of our programs can run: on a port's hook, or in one of our other filters. */
export type Slot = Hook | 'queue' | 'hold' | 'bypass';

/** The two qdiscs that hold classic filters. A device can have only one of them. */
export type HookQdisc = 'clsact' | 'ingress';

export const DIRECTIONS: readonly Direction[] = ['ingress', 'egress'];

export interface Attachment {
  readonly ifindex: number;
  readonly hook: Hook;
  /** A pinned link (tcx or XDP), or a classic cls_bpf filter. */
  readonly via: 'link' | 'filter';
}

/** An IFB device that ntptc makes. */
export interface Shaper {
  readonly portIfindex: number;
  readonly mtu: number;
  readonly up: boolean;
  /** Undefined while the device has no whole shaper. */
  readonly rateBytesPerSecond: bigint | undefined;
}

/**
 * Everything of ours in the kernel, apart from the maps. The observed and the desired state are
 * both layouts, so applying, rolling back and detaching are all a move from one layout to another.
 */
export class Layout {
  /** By `hookKey`. */
  readonly attachments = new Map<string, Attachment>();
  /** By the name of the IFB. */
  readonly shapers = new Map<string, Shaper>();
  /** From a port's ifindex to the name of an IFB; empty if the IFB has gone. */
  readonly redirects = new Map<number, string>();
  /** The same for the ports that have a relay; also empty if the relay is damaged. */
  readonly relays = new Map<number, string>();
  /** From a port's ifindex to the preference of our filter before its download shaper. */
  readonly bypasses = new Map<number, number>();
  hold: HoldState = 'absent';

  attach(attachment: Attachment): void {
    this.attachments.set(hookKey(attachment.ifindex, attachment.hook), attachment);
  }

  attachment(ifindex: number, hook: Hook): Attachment | undefined {
    return this.attachments.get(hookKey(ifindex, hook));
  }

  /** The attachments that `other` lacks. */
  attachmentsBeyond(other: Layout): Attachment[] {
    return [...this.attachments.values()].filter((it) => !other.attachment(it.ifindex, it.hook));
  }

  /** The name of the IFB to which a port's traffic is sent, either way. */
  queueOf(ifindex: number): string | undefined {
    const relayed = this.attachment(ifindex, 'relay') && this.relays.get(ifindex);
    return this.redirects.get(ifindex) ?? relayed;
  }

  /** By ifindex, the least qdisc that can hold our filters. `ingress` has no egress side. */
  hookQdiscs(): Map<number, HookQdisc> {
    const needs = new Map<number, HookQdisc>();
    for (const { ifindex, hook, via } of this.attachments.values()) {
      if (via === 'filter' && !needs.has(ifindex)) needs.set(ifindex, 'ingress');
      if (via === 'filter' && hook === 'egress') needs.set(ifindex, 'clsact');
    }
    for (const ifindex of this.redirects.keys()) needs.set(ifindex, 'clsact');
    return needs;
  }
}

export function hookKey(ifindex: number, hook: Slot): string {
  return `${ifindex} ${hook}`;
}
