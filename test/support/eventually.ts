import { expect } from 'vitest';
import { PATIENCE_MS } from '../../lab/wait.js';

/** An expectation about what the daemon or the kernel does in its own time. */
export const eventually = <T>(read: () => T) => expect.poll(read, { timeout: PATIENCE_MS });
