import { getSystemErrorMap } from 'node:util';
import { messageOf, OperatorError } from '../errors.js';

export type Key = readonly string[];

/** The configuration file cannot be read or written. */
export class StorageError extends OperatorError {}

/** A change would undo what somebody wrote in the file by hand. */
export class ConflictError extends OperatorError {}

/** Writes a key as `ports.wan0.mode`, or `ports."eth0.100".mode` where a name needs quotes. */
export function formatKey(key: Key): string {
  return key.map((part) => (/^[\w-]{1,40}$/.test(part) ? part : quote(part))).join('.');
}

export function invalid(key: Key, reason: string): OperatorError {
  return new OperatorError(`${formatKey(key) || 'the configuration'} ${reason}`, { key });
}

/** Quotes a user's text, shortened, with invisible characters spelled out. */
export function quote(text: string): string {
  return escapeInvisible(JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text));
}

/** Spells out invisible characters as escapes, so text cannot send controls to a terminal. */
export function escapeInvisible(text: string): string {
  return text.replace(
    /(?![ \n])[\p{C}\p{Z}]/gu,
    (char) => `\\u${(char.codePointAt(0) ?? 0).toString(16).padStart(4, '0')}`,
  );
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** A system error in plain words, without Node's code, call and path around them. */
export function reasonOf(error: unknown): string {
  const errno = (error as NodeJS.ErrnoException | undefined)?.errno;
  return getSystemErrorMap().get(errno ?? 0)?.[1] ?? messageOf(error);
}
