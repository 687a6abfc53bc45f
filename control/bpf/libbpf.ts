import { getSystemErrorMap } from 'node:util';
import koffi from 'koffi';
import { OperatorError } from '../errors.js';

/** A failed call into libbpf or libc. `code` is the errno's name, such as `EPERM`. */
export class NativeError extends Error {
  readonly code: string;

  constructor(call: string, errno: number) {
    const [code, text] = getSystemErrorMap().get(-errno) ?? [`errno ${errno}`, `errno ${errno}`];
    super(`${call}: ${text}`);
    this.code = code;
  }
}

export function failedWith(error: unknown, ...codes: string[]): boolean {
  return error instanceof NativeError && codes.includes(error.code);
}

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
 * Declares a function of libbpf, or of the libc that it links, by its C prototype. It is bound at
 * the first call, so commands that never touch the kernel run without the library.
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
  const call = native<Args, Result | null>(prototype);
  const name = /(\w+)\(/.exec(prototype)?.[1] ?? prototype;
  return (...args) => {
    const result = call(...args);
    if (result === null || (typeof result === 'number' && result < 0)) {
      throw new NativeError(name, koffi.errno());
    }
    return result;
  };
}
