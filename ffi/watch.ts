import { isMainThread } from 'node:worker_threads';
import koffi from 'koffi';
import { calloc, declare, SystemError } from './libc.js';

const UV_POLL = 8;
const UV_READABLE = 1;
/** Never occurs on a datagram socket, so waiting for it means waiting for errors alone. */
const UV_PRIORITIZED = 8;

const uv = {
  defaultLoop: declare<[], bigint>('void *uv_default_loop()'),
  handleSize: declare<[number]>('size_t uv_handle_size(int)'),
  pollInit: declare<[bigint, bigint, number]>('int uv_poll_init(void *, void *, int)'),
  pollStart: declare<[bigint, number, bigint]>('int uv_poll_start(void *, int, void *)'),
  pollStop: declare<[bigint]>('int uv_poll_stop(void *)'),
  unref: declare<[bigint], undefined>('void uv_unref(void *)'),
  close: declare<[bigint, bigint], undefined>('void uv_close(void *, void *)'),
};
const free = declare<[null, string], bigint>('void *dlsym(void *, const char *)')(null, 'free');
const PollCallback = koffi.pointer(koffi.proto('void', ['void *', 'int', 'int']));

/**
 * Calls `drain` from Node's event loop whenever a descriptor has data or an error queued. Returns
 * the function that ends the watch, to be called before the descriptor is closed. Unless
 * `keepsAlive`, the process may exit meanwhile.
 */
export function watch(
  fd: number,
  drain: () => void,
  { errorsOnly = false, keepsAlive = true } = {},
): () => void {
  if (!isMainThread) throw new Error('a socket can only be waited for on the main thread');
  const handle = calloc(1, uv.handleSize(UV_POLL));
  const status = uv.pollInit(uv.defaultLoop(), handle, fd);
  if (status < 0) throw new SystemError('uv_poll_init', -status);
  if (!keepsAlive) uv.unref(handle);

  const events = errorsOnly ? UV_PRIORITIZED : UV_READABLE;
  let turn: NodeJS.Immediate | undefined;
  // The work waits for an immediate, where exceptions and promises behave as anywhere in Node.
  // Polling is started anew each time, since libuv gives up on a socket that reports an error,
  // and a transmit timestamp is reported as one.
  const callback = koffi.register(() => {
    uv.pollStop(handle);
    turn = setImmediate(() => {
      uv.pollStart(handle, events, callback);
      drain();
    });
  }, PollCallback);
  uv.pollStart(handle, events, callback);

  return () => {
    clearImmediate(turn);
    uv.close(handle, free);
    koffi.unregister(callback);
  };
}
