import { isDeepStrictEqual } from 'node:util';
import type { Direction, Hook } from '../../bpf/links.js';
import type { HoldState } from './hold.js';
import type { Queue, QueueId } from './queue.js';

/** Where one of our programs can run: on a port's hook, or in one of our other filters. */
export type Placement = Hook | 'relay' | 'hold' | 'bypass';

/** The two qdiscs that hold classic filters. A device can have only one of them. */
export type HookQdisc = 'clsact' | 'ingress';

export const DIRECTIONS: readonly Direction[] = ['ingress', 'egress'];

export interface Attachment {
  readonly ifindex: number;
  readonly hook: Hook;
  /** A pinned link (tcx or XDP), or a classic cls_bpf filter. */
  readonly via: 'link' | 'filter';
}

/**
 * Everything of ours in the kernel, apart from the maps. The observed and the desired state are
 * both layouts, so applying, rolling back and detaching are all a move from one layout to another.
 */
export class Layout {
  /** By `hookKey`. */
  readonly attachments = new Map<string, Attachment>();
  readonly queues = new Map<QueueId, Queue | 'damaged'>();
  /** The ifindexes of the ports that still have the queue of an earlier version. */
  readonly oldQueues = new Set<number>();
  /** From a port's ifindex to the preference of our filter before its download shaper. */
  readonly bypasses = new Map<number, number>();
  hold: HoldState = 'absent';

  attach(attachment: Attachment): void {
    this.attachments.set(hookKey(attachment.ifindex, attachment.hook), attachment);
  }

  attachment(ifindex: number, hook: Hook): Attachment | undefined {
    return this.attachments.get(hookKey(ifindex, hook));
  }

  equals(other: Layout): boolean {
    return isDeepStrictEqual(this, other);
  }

  /** The attachments that `other` lacks. */
  attachmentsBeyond(other: Layout): Attachment[] {
    return [...this.attachments.values()].filter((it) => !other.attachment(it.ifindex, it.hook));
  }

  /** By ifindex, the least qdisc that can hold our filters. `ingress` has no egress side. */
  hookQdiscs(): Map<number, HookQdisc> {
    const needs = new Map<number, HookQdisc>();
    for (const { ifindex, hook, via } of this.attachments.values()) {
      if (via === 'filter' && !needs.has(ifindex)) needs.set(ifindex, 'ingress');
      if (via === 'filter' && hook === 'egress') needs.set(ifindex, 'clsact');
    }
    return needs;
  }
}

export function hookKey(ifindex: number, hook: Placement | 'root'): string {
  return `${ifindex} ${hook}`;
}
