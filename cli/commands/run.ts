import { setFlagsFromString } from 'node:v8';
import { Option, type Command } from 'commander';
import type { DaemonOptions } from '../daemon/daemon.js';
import { listenOption, pinDirOption } from '../options.js';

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
    .option('--read-token-file <file>', 'a token for reads alone; made if missing')
    .option('--tls-cert <file>', 'serve HTTPS with this PEM certificate chain')
    .option('--tls-key <file>', "the certificate's private key")
    .addOption(new Option('--insecure', 'allow plain HTTP beyond loopback').conflicts('tlsCert'))
    .option('--detach-on-exit', 'stop correcting when ntptc stops', false)
    .action(async (options: DaemonOptions) => {
      // The handlers stay, so that a second signal cannot cut a change to the kernel in half.
      const stopped = new Promise<void>((resolve) => {
        for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => resolve());
      });
      // SIGHUP would end the process, so one that comes during start-up is kept for later.
      let early = false;
      let onHangUp = (): void => void (early = true);
      process.on('SIGHUP', () => onHangUp());
      const onReload = (reload: () => void): void => {
        onHangUp = reload;
        if (early) reload();
      };
      // By default V8 trades tens of megabytes for a speed that the daemon does not need.
      setFlagsFromString('--semi-space-growth-factor=1');
      setFlagsFromString('--optimize-for-size');
      const { runDaemon } = await import('../daemon/daemon.js');
      await runDaemon(options, { stopped, onReload });
    });
}
