import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { link, mkdir, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Tokens } from '../../api/auth.js';
import { codeOf, reasonOf } from '../../control/config/errors.js';
import { readInput } from '../../control/config/file.js';
import { decodeText } from '../../control/config/text.js';
import { OperatorError } from '../../control/errors.js';
import { log } from '../output.js';

const MIN_SAFE_LENGTH = 16;

export interface TokenOptions {
  readonly tokenFile: string;
  readonly readTokenFile?: string;
}

/** Reads the API's tokens, after making any whose file is missing. */
export async function loadTokens({ tokenFile, readTokenFile }: TokenOptions): Promise<Tokens> {
  const write = await loadToken(tokenFile);
  const read = readTokenFile === undefined ? undefined : await loadToken(readTokenFile);
  if (read !== write) return { write, read };
  throw new OperatorError(`${readTokenFile} holds the write token; the read token must differ`);
}

export function readToken(path: string): Promise<string> {
  return usingTokenFile(path, () => parseToken(path));
}

function loadToken(path: string): Promise<string> {
  return usingTokenFile(path, async () => {
    if (!existsSync(path)) await createToken(path);
    const token = await parseToken(path, '; delete it to get a new token');
    if ((await stat(path)).mode & 0o006) log.warn(`every user can open ${path}; chmod it to 600`);
    if (token.length < MIN_SAFE_LENGTH) log.warn(`the token in ${path} is short enough to guess`);
    return token;
  });
}

async function parseToken(path: string, remedy = ''): Promise<string> {
  const token = decodeText(await readInput(path)).text.trim();
  if (/^[!-~]{1,1024}$/.test(token)) return token;
  throw new Error(`it must hold one word of ASCII${remedy}`);
}

async function usingTokenFile(path: string, use: () => Promise<string>): Promise<string> {
  try {
    return await use();
  } catch (error) {
    const cause = (error as Error).cause ?? error;
    const remedy = codeOf(cause) === 'EACCES' ? '; run ntptc as root' : '';
    throw new OperatorError(`cannot use the token file ${path}: ${reasonOf(cause)}${remedy}`, {
      cause,
    });
  }
}

/** An empty file would stop every later start, so the token gets its name only once it is whole. */
async function createToken(path: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  const staged = `${path}.${randomBytes(6).toString('hex')}`;
  try {
    const token = randomBytes(32).toString('hex');
    await writeFile(staged, `${token}\n`, { flag: 'wx', mode: 0o600, flush: true });
    // Unlike a rename, a link never replaces a token that another daemon has just made.
    await link(staged, path);
    log.info(`wrote a new API token to ${path}`);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  } finally {
    await rm(staged, { force: true });
  }
}
