import { availableParallelism } from 'node:os';
import type { Resources } from './resources.js';

/**
 * Keeps the CPUs from sleeping, with loops that give way to all other work. Returns what ends them.
 *
 * The modem's line is a timer. A virtual CPU can take hundreds of microseconds to wake for one,
 * which would make the line slower than the router's shaper.
 */
export function keepCpusAwake(lab: Resources, limitSeconds: number): () => void {
  const loop = ['bash', '-c', `while ((SECONDS < ${Math.ceil(limitSeconds)})); do :; done`];
  const loops = Array.from({ length: availableParallelism() }, () =>
    lab.spawn('chrt', '--idle', '0', ...loop),
  );
  return () => loops.splice(0).forEach((it) => void it.stop('SIGKILL'));
}
