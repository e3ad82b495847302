import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { onTestFinished } from 'vitest';
import { type BadRow, type InputOptions, type InputRecord, readRecords } from '../../cli/input/index.js';

export function scratch(name: string, content: string | Buffer = '') {
  const path = join(mkdtempSync(join(tmpdir(), 'millrace-input-')), name);
  writeFileSync(path, content);
  onTestFinished(() => rmSync(join(path, '..'), { recursive: true }));
  return path;
}

export async function collect(source: string, options: InputOptions = {}) {
  const [records, bad, notices]: [InputRecord[], BadRow[], string[]] = [[], [], []];
  const listeners = { onBadRow: (row: BadRow) => bad.push(row), onNotice: (text: string) => notices.push(text) };
  for await (const batch of readRecords(source, { ...listeners, ...options })) records.push(...batch);
  return { records, bad, notices, values: () => records.map(({ value }) => JSON.parse(value)) };
}

export const read = (content: string | Buffer, options?: InputOptions, name = 'data.csv') =>
  collect(scratch(name, content), options);

/** Reads standard input that arrives a few bytes at a time. */
export function piped(content: string | Buffer, size: number, options?: InputOptions) {
  const bytes = Buffer.from(content);
  const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) =>
    bytes.subarray(i * size, (i + 1) * size),
  );
  return collect('-', { stdin: Readable.from(chunks), ...options });
}
