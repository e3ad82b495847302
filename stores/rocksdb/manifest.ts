import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** RocksDB's log format: blocks of records, each after a checksum (4 bytes), a length (2) and a type from 1 to 4. */
const BLOCK_BYTES = 32_768;
const HEADER_BYTES = 7;
const WRITE_MS = 50;

/**
 * Throws unless a database's manifest is whole. RocksDB takes a record that runs past the end for a torn write, forgets
 * the table files from there on, and replays its log over the gap, which gives a current head with entries missing.
 */
export async function checkManifest(folder: string): Promise<void> {
  if (await isWhole(folder)) return;
  // Another thread may still have it open, and be writing to it.
  await sleep(WRITE_MS);
  if (!(await isWhole(folder))) throw new Error('its manifest is cut short or overwritten');
}

async function isWhole(folder: string): Promise<boolean> {
  const manifest = await readFile(join(folder, 'CURRENT'), 'utf8')
    .then((name) => readFile(join(folder, name.trim())))
    .catch(() => undefined);
  // RocksDB itself judges files that are missing, and checksums.
  if (!manifest) return true;
  let at = 0;
  while (at + HEADER_BYTES <= manifest.length) {
    const blockEnd = at - (at % BLOCK_BYTES) + BLOCK_BYTES;
    if (blockEnd - at < HEADER_BYTES) {
      at = blockEnd;
      continue;
    }
    const type = manifest.readUInt8(at + 6);
    at += HEADER_BYTES + manifest.readUInt16LE(at + 4);
    if (type < 1 || type > 4 || at > blockEnd) return false;
  }
  return at === manifest.length;
}
