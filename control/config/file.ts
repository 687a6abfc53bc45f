import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { OperatorError } from '../errors.js';
import { stageFile, type StagedFile } from './atomic-file.js';
import { ConflictError, reasonOf, StorageError } from './errors.js';
import { resolveConfig, type Resolved } from './resolve.js';
import { rewrite } from './rewrite.js';
import type { Config } from './schema.js';
import { parseSyntax } from './syntax.js';
import { decodeText, MAX_INPUT_BYTES, TextError } from './text.js';

const TOO_LARGE = `the limit of ${MAX_INPUT_BYTES / 2 ** 20} MiB`;

/** Reads a small file. An endless one, such as a device, is cut off and refused. */
export async function readInput(path: string): Promise<Buffer> {
  const bytes = await buffer(createReadStream(path, { end: MAX_INPUT_BYTES })).catch(
    (cause: unknown) => {
      throw new StorageError(`cannot read ${path}: ${reasonOf(cause)}`, { cause });
    },
  );
  if (bytes.length > MAX_INPUT_BYTES) throw new StorageError(`${path} is over ${TOO_LARGE}`);
  return bytes;
}

/** A configuration file, as it was when last read or written. */
export class ConfigFile {
  private constructor(
    readonly path: string,
    private bytes: Buffer,
  ) {}

  static async read(path: string): Promise<ConfigFile> {
    return new ConfigFile(path, await readInput(path));
  }

  resolve(): Resolved {
    try {
      return resolveConfig(parseSyntax(decodeText(this.bytes).text).value);
    } catch (error) {
      throw this.locate(error);
    }
  }

  /** Puts `FILE:LINE:` before an error about this file's text or one of its keys. */
  locate(error: unknown): unknown {
    if (!(error instanceof OperatorError)) return error;
    const { key, message } = error;
    const line =
      error instanceof TextError
        ? error.line
        : key && parseSyntax(decodeText(this.bytes).text).lineOf(key);
    return line ? new OperatorError(`${this.path}:${line}: ${message}`, { key }) : error;
  }

  async stage(config: Config): Promise<StagedFile> {
    await this.refuseIfEdited();
    const { text, encode } = decodeText(this.bytes);
    const bytes = encode(rewrite(text, config));
    if (bytes.length > MAX_INPUT_BYTES) {
      throw new OperatorError(`this change would take ${this.path} over ${TOO_LARGE}`);
    }
    const cannotWrite = (cause: unknown): never => {
      throw new StorageError(`cannot write ${this.path}: ${reasonOf(cause)}`, { cause });
    };
    const staged = await stageFile(this.path, bytes).catch(cannotWrite);
    const commit = async (): Promise<void> => {
      await this.refuseIfEdited();
      await staged.commit().catch(cannotWrite);
      this.bytes = bytes;
    };
    return { ...staged, commit };
  }

  private async refuseIfEdited(): Promise<void> {
    if ((await readInput(this.path)).equals(this.bytes)) return;
    throw new ConflictError(
      `${this.path} was edited after ntptc read it; run "ntptc reload" to load it, then try again`,
    );
  }
}
