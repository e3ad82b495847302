import { createHash, randomUUID } from 'node:crypto';
import { open, readdir, rm } from 'node:fs/promises';

/** A folder name that is safe on every file system, and differs for names that differ only in case or length. */
export function folderName(name: string): string {
  const hash = createHash('sha256').update(name).digest('hex').slice(0, 12);
  return `${name.replace(/[^\w-]/g, '_').slice(0, 48)}-${hash}`;
}

export function hasCode(error: unknown, code: string): boolean {
  return (error as NodeJS.ErrnoException).code === code;
}

/** What a folder holds, which is nothing if it is missing. */
export async function namesIn(folder: string): Promise<string[]> {
  return readdir(folder).catch((error) => (hasCode(error, 'ENOENT') ? [] : Promise.reject(error)));
}

/** Makes a file appear whole or not at all. `place` is `rename`, or `link`, which refuses to replace a file. */
export async function publish(
  path: string,
  text: string,
  place: (draft: string, path: string) => Promise<void>,
): Promise<void> {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    const file = await open(draft, 'wx');
    try {
      await file.writeFile(text);
      await file.sync();
    } finally {
      await file.close();
    }
    await place(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
