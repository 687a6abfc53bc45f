import koffi from 'koffi';
import { throwingErrno } from '../../ffi/libc.js';
import { OperatorError } from '../errors.js';

export { failedWith } from '../../ffi/libc.js';

/** An address that only native code looks into. */
export type Pointer = bigint;

let library: ReturnType<typeof koffi.load> | undefined;

function loadLibrary(): ReturnType<typeof koffi.load> {
  try {
    return koffi.load('libbpf.so.1');
  } catch (cause) {
    throw new OperatorError('libbpf 1.1 or later is missing; install it (Debian: libbpf1)', {
      cause,
    });
  }
}

/**
 * Declares a function of libbpf by its C prototype. It is bound at the first call, so
 * commands that never touch the kernel run without the library.
 */
export function native<Args extends unknown[], Result>(
  prototype: string,
): (...args: Args) => Result {
  let bound: ((...args: Args) => Result) | undefined;
  return (...args) => {
    bound ??= (library ??= loadLibrary()).func(prototype) as (...args: Args) => Result;
    return bound(...args);
  };
}

/** As `native`, for a function that fails by setting errno and returning NULL or a negative. */
export function checked<Args extends unknown[], Result = number>(
  prototype: string,
): (...args: Args) => Result {
  return throwingErrno(prototype, native<Args, Result | null>(prototype));
}
