import { Option, type Command } from 'commander';
import { INSTALLED_CONFIG } from '../options.js';
import type { SetupOptions } from '../setup/setup-run.js';

export function registerSetup(program: Command): void {
  program
    .command('setup')
    .description('propose a configuration from the routes, addresses and qdiscs, and write it')
    .option('--config <file>', 'the file to write', INSTALLED_CONFIG)
    .option('--yes', 'ask nothing')
    .addOption(new Option('--print', 'only print the YAML, and change nothing').conflicts('yes'))
    .action(async (options: SetupOptions) => {
      await (await import('../setup/setup-run.js')).runSetup(options);
    });
}
