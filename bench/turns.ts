import type { Daemon } from '../lab/index.js';

/** Runs one measurement. */
export type Turn = <Result>(measure: () => Promise<Result>) => Promise<Result>;

/**
 * The tracepoint and the receive timestamps cost every namespace, and so every other contender.
 * Switches them off, and returns the turn during which they are on. Without a daemon it does nothing.
 */
export async function takeTurns(daemon: Daemon | undefined): Promise<Turn> {
  if (!daemon) return (measure) => measure();
  const config = JSON.parse((await daemon.get('/v1/config')).text) as object;
  const switchTo = async (on: boolean): Promise<void> => {
    const changed = { ...config, measureUncounted: on, kernelTimestamps: on };
    const { status, text } = await daemon.request('PUT', '/v1/config', changed);
    if (status !== 200) throw new Error(`ntptc refused its configuration: ${text}`);
  };
  await switchTo(false);
  return async (measure) => {
    await switchTo(true);
    const result = await measure();
    await switchTo(false);
    return result;
  };
}
