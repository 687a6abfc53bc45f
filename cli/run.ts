import { Option, type Command } from 'commander';
import type { DaemonOptions } from './daemon.js';
import { listenOption, pinDirOption } from './options.js';

export function registerRun(program: Command): void {
  program
    .command('run')
    .description('attach the clock to its ports and serve the API')
    .option('--config <file>', 'YAML or JSON; changes through the API are written back')
    .addOption(
      new Option('--port <name...>', 'interfaces to manage, in place of a file').conflicts(
        'config',
      ),
    )
    .addOption(listenOption('where to serve the API'))
    .addOption(pinDirOption())
    .option('--token-file <file>', 'the token for writes; made if missing', '/etc/ntptc/token')
    .option('--detach-on-exit', 'stop correcting when ntptc stops', false)
    .action(async (options: DaemonOptions) => {
      // The handlers stay, so that a second signal cannot cut a change to the kernel in half.
      const stopped = new Promise<void>((resolve) => {
        for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => resolve());
      });
      const { runDaemon } = await import('./daemon.js');
      await runDaemon(options, stopped);
    });
}
