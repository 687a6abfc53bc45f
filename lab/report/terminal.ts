const MAX_COLUMNS = 78;
const BAR_COLUMNS = 20;
const COLOURS = { red: 31, green: 32, yellow: 33 } as const;
const CLEAR_LINE = '\r\x1b[K';

type Output = Pick<NodeJS.WriteStream, 'write'> & { isTTY?: boolean; columns?: number };

/** Writes a report. Colours and progress bars appear only on a terminal. */
export class Terminal {
  private readonly interactive: boolean;

  constructor(private readonly output: Output = process.stdout) {
    this.interactive = output.isTTY === true && process.env.TERM !== 'dumb';
  }

  get columns(): number {
    return Math.min(MAX_COLUMNS, this.output.columns || MAX_COLUMNS);
  }

  print(text = ''): void {
    this.output.write(`${this.interactive ? CLEAR_LINE : ''}${text}\n`);
  }

  /** Shows a bar that the next output replaces. */
  progress(fraction: number, note: string): void {
    if (!this.interactive) return;
    const bar = '█'.repeat(Math.round(fraction * BAR_COLUMNS)).padEnd(BAR_COLUMNS, '░');
    this.output.write(CLEAR_LINE + `${bar} ${note}`.slice(0, this.columns - 1));
  }

  paint(colour: keyof typeof COLOURS, text: string): string {
    return this.interactive && !process.env.NO_COLOR
      ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m`
      : text;
  }
}
