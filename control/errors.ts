/** A failure that the operator can act on. The message says what failed and what to do. */
export class OperatorError extends Error {
  /** Path of the configuration key at fault, such as `['ports', 'wan0', 'mode']`. */
  readonly key: readonly string[] | undefined;

  constructor(message: string, options: { key?: readonly string[]; cause?: unknown } = {}) {
    super(message, { cause: options.cause });
    this.name = new.target.name;
    this.key = options.key;
  }
}

/** A failure that may pass without the operator, so that a later start is worth trying. */
export class TransientError extends OperatorError {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
