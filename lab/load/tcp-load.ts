import { setTimeout as sleep } from 'node:timers/promises';
import { keepCpusAwake } from '../awake.js';
import { FRAME_BYTES, MODEM_FRAMING, type Direction } from '../network/modem.js';
import { TcpConnection } from './tcp-connection.js';
import type { Topology } from '../network/topology.js';

const FLOWS = 4;
/** The kernel does the sending. The buffers last through a second in which this thread is busy. */
const BUFFER_BYTES = 2 << 20;
const REFILL_MS = 50;
/** Slow start has filled the queue, and recovered from its losses, by then. */
const RAMP_MS = 1500;
/** What a full frame carries after the headers of Ethernet, IPv4 and TCP with timestamps. */
const PAYLOAD_BYTES = FRAME_BYTES - 14 - 20 - 32;

export interface TcpRate {
  /** Payload delivered to the receiver. */
  readonly goodputBitsPerSecond: number;
  /** The same with its headers and framing, which is what a shaper counts. */
  readonly frameBitsPerSecond: number;
}

/** Cubic flows that saturate the path one way. */
export class TcpLoad {
  private readonly connections: TcpConnection[] = [];
  private readonly timers: NodeJS.Timeout[] = [];
  private receivedBytes = 0;

  private letCpusSleep: (() => void) | undefined;

  /** Resolves when the queue has filled. The load ends by itself after `limitSeconds`. */
  static async start(
    topology: Topology,
    direction: Direction,
    limitSeconds = 60,
  ): Promise<TcpLoad> {
    const load = TcpLoad.open(topology, direction, FLOWS, limitSeconds);
    load.letCpusSleep = keepCpusAwake(topology.client.ns.lab, limitSeconds);
    await sleep(RAMP_MS);
    return load;
  }

  /** Returns once the flows are connected, and leaves the CPUs to the caller. */
  static open(
    { client, server }: Topology,
    direction: Direction,
    flows: number,
    limitSeconds = 60,
  ): TcpLoad {
    const [from, to] = direction === 'up' ? [client, server] : [server, client];
    const load = client.ns.lab.own(new TcpLoad());
    const options = { congestionControl: 'cubic', bufferBytes: BUFFER_BYTES } as const;
    for (let n = 0; n < flows; n++) load.connections.push(new TcpConnection(from, to, options));
    load.timers.push(
      setInterval(() => load.refill(), REFILL_MS),
      setTimeout(() => load.close(), limitSeconds * 1000),
    );
    return load;
  }

  /** The function returned gives the mean rate since this call. */
  meter(): () => TcpRate {
    this.refill();
    const [startBytes, startMs] = [this.receivedBytes, performance.now()];
    return () => {
      this.refill();
      const goodput = (8000 * (this.receivedBytes - startBytes)) / (performance.now() - startMs);
      return {
        goodputBitsPerSecond: goodput,
        frameBitsPerSecond: (goodput * (FRAME_BYTES + MODEM_FRAMING.octets)) / PAYLOAD_BYTES,
      };
    };
  }

  close(): void {
    for (const timer of this.timers.splice(0)) clearTimeout(timer);
    for (const connection of this.connections.splice(0)) connection.close();
    this.letCpusSleep?.();
  }

  private refill(): void {
    for (const connection of this.connections) {
      for (let bytes; (bytes = connection.discard()) > 0;) this.receivedBytes += bytes;
      // Bounded, because a path with no bottleneck would take all that it is offered.
      for (let total = 0, bytes = 1; bytes > 0 && total < BUFFER_BYTES; total += bytes) {
        bytes = connection.send();
      }
    }
  }
}
