import { afterEach, expect, it } from 'vitest';
import { Lab, NTPTC } from '../../lab/index.js';
import { leftoversOf } from '../lab/leftovers.js';

const lab = new Lab();
afterEach(() => lab.close());
const demo = (...args) => lab.spawn(process.execPath, NTPTC, 'demo', ...args);

it.each([1, 2, 5])('leaves nothing behind on Ctrl-C in step %d', async (step) => {
  const run = demo('--seconds', '1');
  await run.waitForOutput(new RegExp(`\\[${step}]`));
  // A terminal signals the whole process group.
  process.kill(-run.pid!, 'SIGINT');
  expect([130, null]).toContain(await run.exited);
  expect(leftoversOf(run.pid)).toEqual([]);
});

it('tells a user who is not root what to do', async () => {
  // In a user namespace without a mapping the user is nobody, yet can still read the checkout.
  const run = lab.spawn('unshare', '--user', process.execPath, NTPTC, 'demo');
  expect(await run.exited).toBe(1);
  expect(run.output).toMatch(/^ntptc: .*run it as root.*\n$/);
});

it('refuses a duration that is not a number in range', async () => {
  const run = demo('--seconds', 'soon');
  expect(await run.exited).toBe(1);
  expect(run.output).toContain('from 1 to 600');
});
