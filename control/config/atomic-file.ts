import { randomBytes } from 'node:crypto';
import { open, readdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';

export interface StagedFile {
  commit(): Promise<void>;
  /** Removes the staged copy, if it is still there. */
  discard(): Promise<void>;
}

/**
 * Puts the next contents of `path` on disk beside it, with its mode and owner, so that all that
 * remains is a rename. A symbolic link is followed, and so stays a link.
 */
export async function stageFile(path: string, bytes: Buffer): Promise<StagedFile> {
  await removeStaged(path);
  const target = await realpath(path);
  const { mode, uid, gid } = await stat(target);
  const folder = dirname(target);
  const staged = join(folder, `.${basename(target)}.ntptc-${randomBytes(6).toString('hex')}`);
  const discard = (): Promise<void> => rm(staged, { force: true });
  const file = await open(staged, 'wx', 0o600);
  try {
    await file.writeFile(bytes);
    await file.chown(uid, gid);
    await file.chmod(mode & 0o7777);
    await file.sync();
  } catch (error) {
    await discard();
    throw error;
  } finally {
    await file.close();
  }
  const commit = async (): Promise<void> => {
    await rename(staged, target);
    // The change has now happened, so a file system that cannot sync a folder must not undo it.
    await syncFolder(folder).catch(() => undefined);
  };
  return { commit, discard };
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
