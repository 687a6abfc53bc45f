import { words } from '../../../control/bpf/map.js';
import { BpfObject } from '../../../control/bpf/object.js';
import { builtFile } from '../../../lab/index.js';
import { ETHER_TYPE } from '../../../lab/packets/packets.js';
import { runSkb, type Run, type SkbContext } from '../../../lab/packets/test-run.js';

const ETHERNET_SIZE = 14;
const TYPE_OFFSET = 12;
/** An Ethernet and an IPv6 header: the least that a test run always accepts. */
const MIN_RUN_SIZE = 54;
/** What fits a page beside the skb's own data. */
const MAX_RUN_SIZE = 3500;

export interface TcContext extends Omit<SkbContext, 'cb'> {
  hash?: number;
  /** The skb's protocol, for a packet with no Ethernet header. */
  etherType?: number;
}

export interface TcRun extends Run {
  mark: number;
  priority: number;
  tstamp: bigint;
  hash: number;
}

/** The user-space side of harness.bpf.c. */
export class Harness {
  private readonly object = BpfObject.open(builtFile('test/bpf/support/harness.bpf.o')).load();
  private readonly runSubject = this.object.program('run_subject');
  private readonly subjects: number[] = [];

  runTc(program: number, packet: Buffer, context: TcContext): TcRun {
    if (!this.subjects.includes(program)) {
      this.object.map('subjects').set(words(this.subjects.length), words(program));
      this.subjects.push(program);
    }
    if (packet.length > MAX_RUN_SIZE) {
      const tail = this.object.map('tail');
      tail.set(words(0), Buffer.concat([packet.subarray(MAX_RUN_SIZE)], tail.valueSize));
    }
    const runSize = Math.min(Math.max(packet.length, MIN_RUN_SIZE), MAX_RUN_SIZE);
    const padded = Buffer.concat([packet], runSize);
    const trueType = padded.readUInt16BE(TYPE_OFFSET);
    padded.writeUInt16BE(context.etherType ?? trueType, TYPE_OFFSET);
    const length = Math.max(packet.length, ETHERNET_SIZE);
    const { cb, frame, ...rest } = runSkb(this.runSubject, padded, {
      ...context,
      // Resizing an skb discards its sum. The sum also leaves out the first 14 octets, where a PTP
      // message with no header before it has its correction.
      checkSum:
        (context.checkSum ?? true) &&
        runSize === packet.length &&
        context.etherType !== ETHER_TYPE.ptp,
      cb: [this.subjects.indexOf(program), context.hash ?? 0, length, trueType],
    });
    const added = length - packet.length;
    return { ...rest, frame: frame.subarray(0, frame.length - added), hash: cb[1]! };
  }

  close(): void {
    this.object.close();
  }
}
