import { randomBytes } from 'node:crypto';
import { open, readdir, readFile, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { codeOf } from './errors.js';

/** If the file changed this soon after its journal was written, assume that the daemon did it. */
const OVERWRITE_MS = 1000;

export interface StagedFile {
  commit(): Promise<void>;
  /** Removes the staged copy, if it is still there. */
  discard(): Promise<void>;
}

/**
 * Puts the next contents of `path` on disk beside it, with its mode and owner, so that all that
 * remains is a rename. A symbolic link is followed, and so stays a link.
 *
 * The service lacks the capability to chown the copy, even to a group such as adm. In that case the
 * commit renames the copy to a journal, overwrites the file in place, and then removes the journal.
 * After a crash, `finishOverwrite` completes the write from the journal.
 */
export async function stageFile(path: string, bytes: Buffer): Promise<StagedFile> {
  await removeStaged(path);
  const target = await realpath(path);
  const { mode, uid, gid } = await stat(target);
  const folder = dirname(target);
  const staged = join(folder, `.${basename(target)}.ntptc-${randomBytes(6).toString('hex')}`);
  const discard = (): Promise<void> => rm(staged, { force: true });
  const file = await open(staged, 'wx', 0o600);
  let hasOwner: boolean;
  try {
    await file.writeFile(bytes);
    hasOwner = await file.chown(uid, gid).then(
      () => true,
      async (error: unknown) => {
        if (codeOf(error) !== 'EPERM') throw error;
        await (await open(target, 'r+')).close();
        return false;
      },
    );
    if (hasOwner) await file.chmod(mode & 0o7777);
    await file.sync();
  } catch (error) {
    await discard();
    throw error;
  } finally {
    await file.close();
  }
  const commit = async (): Promise<void> => {
    await rename(staged, hasOwner ? target : journalOf(target));
    // The change has now happened, so a file system that cannot sync a folder must not undo it.
    await syncFolder(folder).catch(() => undefined);
    if (!hasOwner) await overwrite(target, bytes);
  };
  return { commit, discard };
}

const journalOf = (target: string): string =>
  join(dirname(target), `.${basename(target)}.ntptc-journal`);

async function overwrite(target: string, bytes: Buffer): Promise<void> {
  const file = await open(target, 'r+');
  try {
    await file.writeFile(bytes);
    await file.truncate(bytes.length);
    await file.sync();
  } finally {
    await file.close();
  }
  await rm(journalOf(target));
}

/** Completes a write into `path` that was cut short, unless the file has been edited since. */
export async function finishOverwrite(path: string): Promise<void> {
  const target = await realpath(path).catch(() => path);
  const bytes = await readFile(journalOf(target)).catch(() => undefined);
  if (!bytes) return;
  const [file, journal] = await Promise.all([stat(target), stat(journalOf(target))]);
  const wasCutShort = (await readFile(target)).subarray(0, bytes.length).equals(bytes);
  if (wasCutShort || file.mtimeMs < journal.mtimeMs + OVERWRITE_MS) await overwrite(target, bytes);
  else await rm(journalOf(target));
}

/** Removes the staged copies of `path` that a killed process left, as far as it may. */
export async function removeStaged(path: string): Promise<void> {
  try {
    const target = await realpath(path);
    for (const name of await readdir(dirname(target))) {
      const stem = /^\.(.+)\.ntptc-[0-9a-f]{12}$/s.exec(name)?.[1];
      if (stem === basename(target)) await rm(join(dirname(target), name));
    }
  } catch {
    // A read-only folder must not stop a start, and a write reports its own failure.
  }
}

async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r');
  await folder.sync().finally(() => folder.close());
}
