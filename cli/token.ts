import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, open, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, reasonOf } from '../control/config/errors.js';
import { readInput } from '../control/config/file.js';
import { decodeText } from '../control/config/text.js';
import { OperatorError } from '../control/errors.js';
import { log } from './output.js';

/** Reads the API's token, after making one if the file is missing. */
export async function loadToken(path: string): Promise<string> {
  try {
    if (!existsSync(path)) await createToken(path);
    const token = decodeText(await readInput(path)).text.trim();
    if (!/^[!-~]{1,1024}$/.test(token)) {
      throw new Error('it must hold one word of ASCII; delete it to get a new token');
    }
    if ((await stat(path)).mode & 0o006) log.warn(`every user can open ${path}; chmod it to 600`);
    return token;
  } catch (error) {
    const cause = (error as Error).cause ?? error;
    const remedy = codeOf(cause) === 'EACCES' ? '; run ntptc as root' : '';
    throw new OperatorError(`cannot use the token file ${path}: ${reasonOf(cause)}${remedy}`, {
      cause,
    });
  }
}

async function createToken(path: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  const file = await open(path, 'wx', 0o600);
  try {
    await file.writeFile(`${randomBytes(32).toString('hex')}\n`);
    await file.sync();
  } catch (error) {
    // An empty file would stop every later start.
    await rm(path);
    throw error;
  } finally {
    await file.close();
  }
  log.info(`wrote a new API token to ${path}`);
}
