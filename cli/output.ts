import { escapeInvisible } from '../control/config/errors.js';

export function print(text: string): void {
  process.stdout.write(`${escapeInvisible(text)}\n`);
}

function report(text: string): void {
  process.stderr.write(`ntptc: ${escapeInvisible(text)}\n`);
}

export const log = {
  info: report,
  warn: (message: string): void => report(`warning: ${message}`),
  error: report,
};
