import { randomInt } from 'node:crypto';

/** `make fuzz` sets the minutes. Without them, each target runs a short slice with a fixed seed. */
export const DURATION_MS = 60_000 * Number(process.env.FUZZ_MINUTES ?? 0);
export const SEED = Number(process.env.NTPTC_SEED ?? (DURATION_MS ? randomInt(1, 2 ** 30) : 1));
export const TIMEOUT_MS = DURATION_MS + 60_000;
