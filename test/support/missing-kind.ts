import { onTestFinished, vi } from 'vitest';
import * as iproute2 from '../../control/kernel/sys/iproute2.js';

/** Until the test ends, ntptc's commands for these kinds of qdisc or device ask for one that no kernel has. */
export function refuseKind(...kinds: string[]): void {
  const { batch } = iproute2;
  const renamed = ({ ifindex, words }: iproute2.Command) => ({
    ifindex,
    words: [words.join(' ').replace(new RegExp(` (${kinds.join('|')})\\b.*`), ' missing')],
  });
  const spy = vi
    .spyOn(iproute2, 'batch')
    .mockImplementation((tool, commands, setting) => batch(tool, commands.map(renamed), setting));
  onTestFinished(() => spy.mockRestore());
}
