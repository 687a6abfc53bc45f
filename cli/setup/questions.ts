import { createInterface } from 'node:readline';
import { escapeInvisible } from '../../control/config/errors.js';
import { parseRateBitsPerSecond } from '../../control/config/units.js';
import { OperatorError } from '../../control/errors.js';
import { print } from '../output.js';

/** Asks on the terminal, or takes the answers from a pipe, one a line. */
export class Questions {
  private readonly input = createInterface({ input: process.stdin, terminal: false });
  private readonly lines = this.input[Symbol.asyncIterator]();

  async confirm(question: string, byDefault: boolean): Promise<boolean> {
    for (;;) {
      const answer = await this.ask(`${question} ${byDefault ? '[Y/n]' : '[y/N]'}`);
      if (answer === '') return byDefault;
      if (/^(y|yes|n|no)$/i.test(answer)) return /^y/i.test(answer);
    }
  }

  /** In bits a second, or undefined for no answer. The question is about megabits, so "Mbps" is too. */
  async rate(question: string): Promise<bigint | undefined> {
    for (;;) {
      const answer = await this.ask(`${question} in Mbit/s (Enter to skip):`);
      if (answer === '') return undefined;
      const bits = parseRateBitsPerSecond(
        answer.replace(/([\d.])$/, '$1mbit').replace(/bps$/, 'bit'),
      );
      if (bits !== undefined && bits >= 10_000n && bits <= 10n ** 12n) return bits;
      print('Give a number from 0.01 to 1000000, such as 20 or 2.5.');
    }
  }

  close(): void {
    this.input.close();
  }

  private async ask(question: string): Promise<string> {
    process.stdout.write(`${escapeInvisible(question)} `);
    const line = await this.lines.next();
    if (!process.stdin.isTTY) process.stdout.write('\n');
    if (line.done)
      throw new OperatorError('there was no answer, so nothing has changed; --yes asks nothing');
    return line.value.trim();
  }
}
