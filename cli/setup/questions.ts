import { createInterface } from 'node:readline';
import { escapeInvisible } from '../../control/config/errors.js';
import { OperatorError } from '../../control/errors.js';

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

  close(): void {
    this.input.close();
  }

  async ask(question: string): Promise<string> {
    process.stdout.write(`${escapeInvisible(question)} `);
    const line = await this.lines.next();
    if (!process.stdin.isTTY) process.stdout.write('\n');
    if (line.done)
      throw new OperatorError('there was no answer, so nothing has changed; --yes asks nothing');
    return line.value.trim();
  }
}
