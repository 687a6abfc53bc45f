import type { Host } from '../index.js';
import { TcpConnection } from './tcp-connection.js';

const DRAIN_TIMEOUT_MS = 5000;

/**
 * Opens a connection, and returns the function that keeps it full for a time and gives the bits a
 * second. One thread works both ends, and the receiver discards without copying.
 */
export function bulkTcp(from: Host, to: Host): (durationMs: number) => number {
  // An algorithm that paces would measure its own model of the path.
  const connection = from.ns.lab.own(new TcpConnection(from, to, { congestionControl: 'reno' }));

  return (durationMs) => {
    const startMs = performance.now();
    let [sent, received] = [0, 0];
    // What is left under way would be work in the next contender's turn.
    for (let ms = 0; ms < durationMs || received < sent; ms = performance.now() - startMs) {
      if (ms > durationMs + DRAIN_TIMEOUT_MS) throw new Error('the TCP connection has stalled');
      if (ms < durationMs) sent += connection.send();
      received += connection.discard();
    }
    return (8000 * received) / (performance.now() - startMs);
  };
}
