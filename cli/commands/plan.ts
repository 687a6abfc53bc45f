import type { Command } from 'commander';
import { pinDirOption } from '../options.js';
import { print } from '../output.js';
import { formatPlan } from '../plan-text.js';

export function registerPlan(program: Command): void {
  program
    .command('plan')
    .description('show what a configuration file would change on this machine; changes nothing')
    .argument('<file>', 'YAML or JSON')
    .addOption(pinDirOption())
    .option('--json', 'print the steps, problems and warnings as JSON')
    .action(async (path: string, { pinDir, json }: { pinDir: string; json?: boolean }) => {
      const file = await (await import('../../control/config/file.js')).ConfigFile.read(path);
      const { settings } = file.resolve();
      const { previewFile } = await import('../../control/kernel/index.js');
      const plan = await previewFile(settings, pinDir).catch((error: unknown) => {
        throw file.locate(error);
      });
      if (json) process.stdout.write(`${JSON.stringify(plan)}\n`);
      else print(formatPlan(plan));
    });
}
