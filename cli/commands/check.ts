import type { Command } from 'commander';
import { log, print } from '../output.js';

export function registerCheck(program: Command): void {
  program
    .command('check')
    .description('validate a configuration file without touching the kernel')
    .argument('<file>', 'YAML or JSON')
    .option('--json', 'print the settings with defaults filled in and units converted')
    .action(async (path: string, options: { json?: boolean }) => {
      const { ConfigFile } = await import('../../control/config/file.js');
      const { settings } = (await ConfigFile.read(path)).resolve();
      const { ports } = settings;
      const { doubtsAbout } = await import('../../control/config/doubts.js');
      doubtsAbout(settings).forEach(log.warn);
      if (options.json) {
        const { toJson } = await import('../../api/json.js');
        process.stdout.write(`${toJson({ ...settings, ports: Object.fromEntries(ports) })}\n`);
      } else {
        print(`${path} is valid: ${ports.size} ${ports.size === 1 ? 'port' : 'ports'}`);
      }
    });
}
