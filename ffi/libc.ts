import { getSystemErrorMap } from 'node:util';
import koffi from 'koffi';

/** A failed call into libc or libbpf. `code` is the errno's name, such as `EAGAIN`. */
export class SystemError extends Error {
  readonly code: string;

  constructor(call: string, errno: number) {
    const known = getSystemErrorMap().get(-errno);
    super(`${call}: ${known?.[1] ?? `error ${errno}`}`);
    this.code = known?.[0] ?? `E${errno}`;
  }
}

export function failedWith(error: unknown, ...codes: string[]): error is SystemError {
  return error instanceof SystemError && codes.includes(error.code);
}

/** Runs `action`, and puts `what` in place of the system call's name if it fails. */
export function attempt<T>(what: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof SystemError) error.message = error.message.replace(/^\w+/, () => what);
    throw error;
  }
}

/** The running Node executable, which brings the symbols of libc and libuv. */
const runtime = koffi.load(null);

/** Declares a function by its C prototype. The caller judges the result. */
export function declare<Args extends unknown[], Result = number>(
  prototype: string,
): (...args: Args) => Result {
  return runtime.func(prototype) as (...args: Args) => Result;
}

/** Makes `call` throw a SystemError where it sets errno and returns NULL or a negative number. */
export function throwingErrno<Args extends unknown[], Result>(
  prototype: string,
  call: (...args: Args) => Result | null,
): (...args: Args) => Result {
  const name = /(\w+)\(/.exec(prototype)?.[1] ?? prototype;
  return (...args) => {
    const result = call(...args);
    if (result === null || (typeof result === 'number' && result < 0)) {
      throw new SystemError(name, koffi.errno());
    }
    return result;
  };
}

/** Declares a function that fails by returning -1, and turns that into a SystemError. */
export function systemCall<Args extends unknown[]>(prototype: string): (...args: Args) => number {
  return throwingErrno(prototype, declare<Args>(prototype));
}

export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const SOCK_RAW = 3;
export const SOCK_CLOEXEC = 0x80000;

export const socket = systemCall<[number, number, number]>('int socket(int, int, int)');
export const bind = systemCall<[number, Buffer, number]>('int bind(int, void *, uint32_t)');
export const connect = systemCall<[number, Buffer, number]>('int connect(int, void *, uint32_t)');
export const sendto = systemCall<[number, Buffer, number, number, Buffer, number]>(
  'long sendto(int, void *, size_t, int, void *, uint32_t)',
);
export const getsockname = systemCall<[number, Buffer, Uint32Array]>(
  'int getsockname(int, void *, void *)',
);
export const getsockopt = systemCall<[number, number, number, Buffer, Uint32Array]>(
  'int getsockopt(int, int, int, void *, void *)',
);
export const setsockopt = systemCall<[number, number, number, ArrayBufferView, number]>(
  'int setsockopt(int, int, int, void *, uint32_t)',
);
export const ioctl = systemCall<[number, number, Buffer]>('int ioctl(int, unsigned long, void *)');
export const usleep = declare<[number]>('int usleep(unsigned int)');

/** Zeroed memory that the garbage collector neither moves nor frees. */
export const calloc = declare<[number, number], bigint>('void *calloc(size_t, size_t)');
