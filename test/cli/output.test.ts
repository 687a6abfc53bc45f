import { expect, onTestFinished, test, vi } from 'vitest';
import { log } from '../../cli/output.js';

test('quoted text cannot forge a line of the log or move the cursor', () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  log.info('a\nntptc: b\r\u001b[2K\u2028');
  expect(write.mock.calls).toEqual([['ntptc: a\\nntptc: b\\u000d\\u001b[2K\\u2028\n']]);
});
