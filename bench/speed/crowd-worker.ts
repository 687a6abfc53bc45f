import { parentPort, workerData } from 'node:worker_threads';
import { systemCall } from '../../ffi/libc.js';
import { runSkb, type SkbContext } from '../../lab/packets/test-run.js';

export interface Job {
  readonly program: number;
  readonly frame: Uint8Array;
  readonly context: SkbContext;
}

const setAffinity = systemCall<[number, number, BigUint64Array]>(
  'int sched_setaffinity(int, size_t, void *)',
);

setAffinity(
  0,
  BigUint64Array.BYTES_PER_ELEMENT,
  BigUint64Array.of(1n << BigInt(workerData as number)),
);
parentPort?.on('message', ({ program, frame, context }: Job) => {
  runSkb(program, Buffer.from(frame), context);
  parentPort?.postMessage('done');
});
