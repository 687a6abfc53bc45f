import { escapeInvisible } from '../control/config/errors.js';

export function print(text: string): void {
  process.stdout.write(`${escapeInvisible(text)}\n`);
}

function report(text: string): void {
  process.stderr.write(`ntptc: ${escapeInvisible(text)}\n`);
}

/** One event is one line, whatever text it quotes. */
function record(text: string): void {
  report(text.replaceAll('\n', '\\n'));
}

export const log = {
  info: record,
  warn: (message: string): void => record(`warning: ${message}`),
  error: report,
};
