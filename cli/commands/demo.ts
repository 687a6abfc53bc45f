import { InvalidArgumentError, type Command } from 'commander';
import { OperatorError } from '../../control/errors.js';

const MAX_SECONDS = 600;

function parseSeconds(text: string): number {
  const seconds = Number(text);
  if (seconds >= 1 && seconds <= MAX_SECONDS) return seconds;
  throw new InvalidArgumentError(`Give a number from 1 to ${MAX_SECONDS}.`);
}

export function registerDemo(program: Command): void {
  program
    .command('demo')
    .description(
      'show an unmodified chrony behind a saturated virtual uplink, without and with ntptc',
    )
    .option('--seconds <number>', 'how long to measure each set-up', parseSeconds, 10)
    .action(async ({ seconds }: { seconds: number }) => {
      if (process.geteuid?.() !== 0) {
        throw new OperatorError(
          'the demo makes network namespaces and loads BPF programs; run it as root, with sudo',
        );
      }
      const { runDemo } = await import('../../lab/demo/demo.js');
      await runDemo(seconds);
    });
}
