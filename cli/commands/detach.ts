import type { Command } from 'commander';
import { pinDirOption } from '../options.js';
import { log, print } from '../output.js';

export function registerDetach(program: Command): void {
  program
    .command('detach')
    .description('remove all that ntptc put in the kernel, and nothing else')
    .addOption(pinDirOption())
    .action(async ({ pinDir }: { pinDir: string }) => {
      const { detachAll, isDaemonRunning } = await import('../../control/kernel/index.js');
      const hasDaemon = process.getuid?.() === 0 && isDaemonRunning(pinDir);
      const removed = await detachAll(pinDir);
      print(removed.length > 0 ? removed.join('\n') : `nothing to remove under ${pinDir}`);
      if (hasDaemon) {
        log.warn(
          'the daemon is still running, and now corrects nothing; stop it, or restart it to attach again',
        );
      }
    });
}
