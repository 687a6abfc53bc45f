import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';

/** The namespaces, folders, mounts and processes that the labs of a process have at present. */
export function leftoversOf(pid) {
  const commandLines = readdirSync('/proc').map((entry) => {
    try {
      return readFileSync(`/proc/${entry}/cmdline`, 'utf8');
    } catch {
      return '';
    }
  });
  return [
    ...(existsSync('/run/netns') ? readdirSync('/run/netns') : []),
    ...readdirSync(tmpdir()),
    ...readFileSync('/proc/mounts', 'utf8').split('\n'),
    ...commandLines,
  ].filter((name) => name.includes(`ntptc-${pid}-`));
}
