import { OperatorError } from '../errors.js';

export const MAX_INPUT_BYTES = 1024 * 1024;

/** An error at a line of the input. */
export class TextError extends OperatorError {
  constructor(
    message: string,
    readonly line: number,
    key?: readonly string[],
  ) {
    super(message, { key });
  }
}

export interface DecodedText {
  /** Without a byte-order mark, and with LF line ends. */
  readonly text: string;
  /** Gives new text the encoding, mark and line ends that the old had. */
  readonly encode: (text: string) => Buffer;
}

/** The one place where bytes from a user become text. */
export function decodeText(bytes: Buffer): DecodedText {
  const encoding = detectEncoding(bytes);
  const raw = new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  const mark = raw.startsWith('\ufeff') ? '\ufeff' : '';
  const text = raw.slice(mark.length).replace(/\r\n?/g, '\n');
  const toBytes = (content: string): Buffer => {
    const encoded = Buffer.from(content, encoding === 'utf-8' ? 'utf8' : 'utf16le');
    return encoding === 'utf-16be' ? encoded.swap16() : encoded;
  };
  if (text.includes('\0') || !toBytes(raw).equals(bytes)) {
    const line = text.slice(0, text.search(/[\0\ufffd]/)).split('\n').length;
    throw new TextError('this is not UTF-8 or UTF-16 text; save it as UTF-8', line);
  }
  const lineEnd = /\r\n?|\n/.exec(raw)?.[0] ?? '\n';
  return { text, encode: (next) => toBytes(mark + next.replaceAll('\n', lineEnd)) };
}

/** YAML 1.2, section 5.2: a byte-order mark, or else the zero byte of a first ASCII character. */
function detectEncoding([first, second]: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return 'utf-8';
}
