import { afterEach, expect, test, vi } from 'vitest';
import { log } from '../../cli/output.js';
import { Reloader } from '../../cli/daemon/reloader.js';

afterEach(() => vi.restoreAllMocks());

/** A reloader, and each line that it logs beside the result that a scrape would see just then. */
function observed(parts) {
  const reloader = new Reloader(new Map(Object.entries(parts)));
  const lines = [];
  for (const level of ['info', 'warn']) {
    vi.spyOn(log, level).mockImplementation((line) => lines.push([line, reloader.successful]));
  }
  return { reloader, lines };
}

test('a failure shows in the metric by the time it is logged, and later parts still load', async () => {
  const tokens = vi.fn(async () => {});
  const { reloader, lines } = observed({
    configuration: () => Promise.reject(new Error('a typo')),
    tokens,
  });
  reloader.request();
  await reloader.close();
  expect(lines).toEqual([['reload failed, keeping the running configuration: a typo', false]]);
  expect(tokens).toHaveBeenCalledOnce();
  expect(reloader.successful).toBe(false);
});

test('a failure stands until every part of a later reload has loaded', async () => {
  const meanwhile = [];
  const { reloader, lines } = observed({
    configuration: vi.fn(async () => {}).mockRejectedValueOnce(new Error('a typo')),
    tokens: async () => meanwhile.push(reloader.successful),
  });
  reloader.request();
  await vi.waitFor(() => expect(meanwhile).toHaveLength(1));
  reloader.request();
  await reloader.close();
  expect(meanwhile).toEqual([false, false]);
  expect(lines.at(-1)).toEqual(['reloaded the configuration, tokens', true]);
});
